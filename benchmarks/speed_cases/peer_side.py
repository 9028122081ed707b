"""PyTorch's worker, eager or compiled: the usual `Dataset`, `DataLoader` and training loop."""

import copy
import itertools
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader, Dataset

from benchmarks.speed_cases.peer_models import MODELS
from benchmarks.speed_cases.processes import Side

_LOSSES = {"mse": F.mse_loss, "mae": F.l1_loss, "huber": F.huber_loss}


class Windows(Dataset):
    """Windows of every channel or, with `single_channel`, of one channel each."""

    def __init__(
        self, data: dict, origins: list[int], lookback: int, horizon: int, single_channel: bool
    ) -> None:
        values = data["values"]
        self.tables = values.T.contiguous()[..., None].unbind() if single_channel else [values]
        self.calendar = data["calendar"]
        self.origins, self.lookback, self.horizon = origins, lookback, horizon

    def __len__(self) -> int:
        return len(self.origins) * len(self.tables)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor, Tensor]:
        channel, window = divmod(index, len(self.origins))
        values, origin = self.tables[channel], self.origins[window]
        past = slice(origin - self.lookback, origin)
        return values[past], self.calendar[past], values[origin : origin + self.horizon]


class PeerSide(Side):
    def __init__(self, folder: Path, compiled: bool) -> None:
        self.folder, self.compiled = folder, compiled

    def take_over(self) -> None:
        """Read what tsjax's worker has left."""
        torch.manual_seed(0)
        self.task = json.loads((self.folder / "task.json").read_text())
        self.recipe = self.task["recipe"]
        self.data = self._tensors("data")
        self.model = self._model("weights")
        self.start = copy.deepcopy(self.model.state_dict())
        self.forward = torch.compile(self.model) if self.compiled else self.model
        if self.task["work"] == "fit":
            features = self.model.features
            self.features = torch.compile(features) if self.compiled else features
        self.optimizer = torch.optim.Adam(self.model.parameters())
        self.average = [weight.detach().clone() for weight in self.model.parameters()]
        batch, single = self.task["batch"], self.recipe["single_channel"]
        loader = self._loader("training", batch, single, shuffle=True, drop_last=True)
        self.batches = itertools.chain.from_iterable(itertools.repeat(loader))

    @torch.no_grad()
    def forecast(self) -> list[float]:
        x, calendar, _ = next(iter(self._loader("checked", len(self.data["checked"]))))
        return self._model("shaken").eval()(x, calendar).flatten().tolist()

    def warm_up(self) -> None:
        """Meet every shape once. A whole round would only take longer."""
        if self.task["work"] == "score":
            self._score()
        else:
            self._train(self.task["rates"][:2])
        if self.task["work"] == "fit":
            next(self._rows("final_training"))

    def work(self) -> float:
        if self.task["work"] == "score":
            return self._score()
        return self._fit() if self.task["work"] == "fit" else self._train(self.task["rates"])

    def version(self) -> str:
        return f"PyTorch {torch.__version__}"

    def _train(self, rates: list[float]) -> float:
        self.model.train()
        total = 0.0
        for rate, (x, calendar, y) in zip(rates, self.batches, strict=False):
            self.optimizer.param_groups[0]["lr"] = rate
            self.optimizer.zero_grad()
            loss = _LOSSES[self.recipe["loss"]](self.forward(x, calendar), y)
            loss.backward()
            self.optimizer.step()
            if self.recipe["average"]:
                for average, weight in zip(self.average, self.model.parameters(), strict=True):
                    average.lerp_(weight.detach(), 1 - self.recipe["average"])
            total += loss.item()
        return total / max(len(rates), 1)

    @torch.inference_mode()
    def _score(self) -> float:
        self.model.eval()
        batches = itertools.islice(self._loader("training", self.task["batch"]), self.task["steps"])
        squared = absolute = count = torch.zeros(())
        for x, calendar, y in batches:
            errors = self.forward(x, calendar) - y
            squared, absolute = squared + errors.square().sum(0), absolute + errors.abs().sum(0)
            count = count + errors.numel()
        return (squared.sum() / count).item()

    def _fit(self) -> float:
        self.model.load_state_dict(self.start)
        self.optimizer = torch.optim.Adam(self.model.parameters())
        stops, scored = self.task["stops"], []
        for first, stop in itertools.pairwise([0, *stops]):
            self._train(self.task["rates"][first:stop])
            self._solve("interim" if len(stops) > 1 else "final")
            scored.append((self._validate(), copy.deepcopy(self.model.state_dict())))
        error, best = min(scored, key=lambda each: each[0])
        if len(stops) > 1:
            self.model.load_state_dict(best)
            self._solve("final")
        return error

    def _validate(self) -> float:
        errors = [(x @ self.model.head - y).square().mean(1) for x, y in self._rows("validation")]
        return torch.cat(errors).mean().item()

    def _solve(self, stage: str) -> None:
        """Ridge regression for the head, with the penalty that the validation rows prefer."""
        gram, cross = self._moments(f"{stage}_training")
        held_gram, held_cross = self._moments(f"{stage}_validation")
        eigenvalues, basis = torch.linalg.eigh(gram)
        rotated = basis.T @ cross
        penalties = self.data["penalties"] * gram.diagonal().mean()
        kernels = (basis @ (rotated / (eigenvalues.clamp(0) + p)[:, None]) for p in penalties)
        self.model.head.copy_(
            min(kernels, key=lambda k: (k * (held_gram @ k - 2 * held_cross)).sum().item())
        )

    def _moments(self, part: str) -> tuple[Tensor, Tensor]:
        gram, cross = torch.zeros(()), torch.zeros(())
        for x, y in self._rows(part):
            gram, cross = gram + x.T @ x, cross + x.T @ y
        return gram, cross

    @torch.no_grad()
    def _rows(self, part: str) -> Iterator[tuple[Tensor, Tensor]]:
        """Blocks of the head's inputs and targets, in the units of the forecast."""
        batch = self.task["solve_batch"]
        for x, _, y in self._loader(part, batch):
            # A short last batch is not worth compiling for.
            extract: Callable = self.features if len(x) == batch else self.model.features
            features, mean, deviation = extract(x)
            yield (features * deviation).flatten(0, 1), (y.transpose(1, 2) - mean).flatten(0, 1)

    def _loader(self, part: str, batch: int, single: bool = False, **options: bool) -> DataLoader:
        lookback, horizon = self.task["lookback"], self.task["model"]["fields"]["horizon"]
        windows = Windows(self.data, self.data[part].tolist(), lookback, horizon, single)
        return DataLoader(windows, batch, **options)

    def _model(self, weights: str) -> nn.Module:
        description = self.task["model"]
        tensors = self._tensors(weights) | {"wavelet": self.data["wavelet"]}
        return MODELS[description["name"]](description["fields"], tensors)

    def _tensors(self, name: str) -> dict[str, Tensor]:
        with np.load(self.folder / f"{name}.npz") as arrays:
            return {key: torch.from_numpy(array).contiguous() for key, array in arrays.items()}


if __name__ == "__main__":
    PeerSide(Path(sys.argv[1]), sys.argv[2] == "compiled").serve()
