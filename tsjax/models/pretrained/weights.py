"""Chronos-2's weights: found on the hub or in a folder, checked, and named as Flax names them."""

import functools
import hashlib
import importlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from tsjax.errors import TsjaxError
from tsjax.models.pretrained.chronos2 import LONGEST_CONTEXT, PATCH, Chronos2, check_horizon

REPOSITORY, REVISION = "amazon/chronos-2", "915ec4364a8c2ad819c5cbfaf17fb092943969b0"
SHA256 = "ddcda3c7508bf2528087723e98a20707cc04b7f370ae275a9fd88078ddba4f42"
FOLDER_VARIABLE = "TSJAX_WEIGHTS"
_CONFIG, _TENSORS = "config.json", "model.safetensors"
_BY_HAND = f"`hf download {REPOSITORY} --revision {REVISION} --local-dir FOLDER`"

# What the module takes for granted, as the makers' configuration spells it.
_FIXED = {
    "input_patch_size": PATCH,
    "input_patch_stride": PATCH,
    "output_patch_size": PATCH,
    "time_encoding_scale": LONGEST_CONTEXT,
    "use_arcsinh": True,
    "use_reg_token": True,
    "dense_act_fn": "relu",
    "layer_norm_epsilon": 1e-6,
    "rope_theta": 10_000,
}
# Each part's name here, and in the makers' file.
_THEIR_NAMES = {
    "embed": "input_patch_embedding",
    "head": "output_patch_embedding",
    "norm": "encoder.final_layer_norm",
    "separator": "shared.weight",
    "time": "layer.0.self_attention",
    "time_norm": "layer.0.layer_norm",
    "group": "layer.1.self_attention",
    "group_norm": "layer.1.layer_norm",
    "feed_norm": "layer.2.layer_norm",
    "kernel": "weight",
    "scale": "weight",
    "bias": "bias",
    **{name: name[0] for name in ("query", "key", "value", "out")},
}
_IN_PROJECTION = {"up": "hidden_layer", "down": "output_layer", "skip": "residual_layer"}
_IN_LAYER = {"up": "layer.2.mlp.wi", "down": "layer.2.mlp.wo"}


class Weights(NamedTuple):
    """Which weights a model has. A run keeps this in their place.

    Attributes:
        source: The hub's repository, or a folder's absolute path.
        revision: The hub's commit. None for weights other than the published ones.
        sha256: The checksum of `model.safetensors`.
    """

    source: str
    revision: str | None
    sha256: str


def load_chronos2(horizon: int, weights: str | Path | None = None) -> tuple[Chronos2, Any]:
    """Chronos-2 and its pretrained variables, for `model.apply(variables, x, future)`.

    Args:
        horizon: Steps to forecast. The same variables serve every horizon.
        weights: A folder with `config.json` and `model.safetensors`. By default it is the one that
            `TSJAX_WEIGHTS` names, or else the 478 MB are downloaded once from Hugging Face.
    """
    check_horizon(horizon)
    model, variables = opened(identified(weights))
    return model.clone(horizon=horizon), variables


def identified(folder: str | Path | None = None) -> Weights:
    """The weights in this folder, or in the variable's, or on the hub."""
    folder = folder or os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return Weights(REPOSITORY, REVISION, SHA256)
    folder = Path(folder).expanduser().absolute()
    if (folder / "adapter_config.json").exists():
        raise TsjaxError(
            f"{folder} holds a LoRA adapter, which is only a change to the weights. Merge it with "
            "the makers' package, by `Chronos2Pipeline.from_pretrained(ADAPTER)"
            ".save_pretrained(FOLDER)`, and name that new folder."
        )
    sha256 = _checksum(folder)
    return Weights(str(folder), REVISION if sha256 == SHA256 else None, sha256)


def opened(weights: Weights) -> tuple[Chronos2, Any]:
    """The module and variables of exactly these weights, wherever they now are."""
    _extra("safetensors")
    places = [weights.source, os.environ.get(FOLDER_VARIABLE)]
    folders = [Path(place).expanduser() for place in places if place and place != REPOSITORY]
    for folder in folders:
        if (folder / _TENSORS).is_file() and _checksum(folder) == weights.sha256:
            return _read(folder, weights.sha256)
    if folders or weights.sha256 != SHA256:
        raise TsjaxError(
            f"This run was made with the weights from {weights.source} (sha256 {weights.sha256}), "
            f"and they are not in {' or '.join(map(str, folders)) or 'the pinned revision'}. Set "
            f"{FOLDER_VARIABLE} to a folder that holds them, or fit again."
        )
    folder = _downloaded()
    if _checksum(folder) != SHA256:
        raise TsjaxError(
            f"The downloaded weights of Chronos-2 are damaged: their checksum is wrong. Delete "
            f"{(folder / _TENSORS).resolve()} and run this again."
        )
    return _read(folder, SHA256)


def _extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise TsjaxError(
            f"Chronos-2 needs the package {name}. Install tsjax with its extra `pretrained`, or "
            "run: pip install huggingface_hub safetensors"
        ) from None


def _downloaded() -> Path:
    """The hub's client draws the progress bar, and gives a file its name only once it is whole."""
    hub = _extra("huggingface_hub")
    try:
        files = [
            hub.hf_hub_download(REPOSITORY, name, revision=REVISION) for name in (_CONFIG, _TENSORS)
        ]
    except Exception as error:  # Each of the client's transports has errors of its own.
        cause = getattr(error, "strerror", None) or type(error).__name__
        cause = "it could not be reached" if cause == "LocalEntryNotFoundError" else cause
        raise TsjaxError(
            f"Could not download Chronos-2 from Hugging Face ({cause}). Check the connection and "
            f"try again. Or run {_BY_HAND} elsewhere, copy the folder here and set "
            f"{FOLDER_VARIABLE} to it."
        ) from error
    return Path(files[-1]).parent


def _checksum(folder: Path) -> str:
    try:
        status = (folder / _TENSORS).stat()
        return _sha256(folder / _TENSORS, status.st_size, status.st_ctime_ns)
    except OSError as error:
        raise TsjaxError(
            f"Cannot read {folder / _TENSORS}: {error.strerror}. Name a folder with Chronos-2's "
            f"{_CONFIG} and {_TENSORS}, as {_BY_HAND} makes."
        ) from None


@functools.lru_cache(8)
def _sha256(file: Path, *version: int) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@functools.lru_cache(1)
def _read(folder: Path, sha256: str) -> tuple[Chronos2, Any]:
    """Kept, so that all the fits of a process share one copy."""
    safetensors = _extra("safetensors")
    try:
        model = _configured(json.loads((folder / _CONFIG).read_text("utf-8")))
        shapes = jax.eval_shape(model.init, jax.random.key(0), jnp.zeros((1, PATCH, 1)))["params"]
        with safetensors.safe_open(folder / _TENSORS, "numpy") as file:
            params = unflatten_dict(
                {
                    path: _parameter(file, path, wanted.shape, model.depth)
                    for path, wanted in flatten_dict(shapes).items()
                }
            )
    except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
        raise TsjaxError(
            f"The files in {folder} are damaged, or are not Chronos-2's ({error!r:.150}). Delete "
            f"them, and get them again with {_BY_HAND}."
        ) from None
    groups = {name: params[name]["group"] for name in ("layers", "last")}
    folded = {
        name: {"group": {"kernel": _product(own["value"]["kernel"], own["out"]["kernel"])}}
        for name, own in groups.items()
    }
    return model, {"params": params, "folded": folded}


def _product(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.matmul(first, second, precision="highest")


def _configured(config: dict[str, Any]) -> Chronos2:
    config = config | config["chronos_config"]
    for name, value in (_FIXED | {"d_model": config["num_heads"] * config["d_kv"]}).items():
        if config[name] != value:
            raise ValueError(f"{name} is not {value}")
    sizes = (config[name] for name in ("d_model", "num_layers", "num_heads", "d_ff"))
    return Chronos2(PATCH, *sizes, levels=tuple(config["quantiles"]))  # type: ignore[misc]


def _parameter(file: Any, path: tuple[str, ...], shape: tuple[int, ...], depth: int) -> jax.Array:
    """One of the module's arrays. Those of all layers but the last are stacked."""
    blocks = {"layers": range(depth - 1), "last": [depth - 1]}.get(path[0])
    words = _THEIR_NAMES | (_IN_PROJECTION if blocks is None else _IN_LAYER)
    name = ".".join(words[part] for part in path if part not in ("layers", "last"))
    names = [name] if blocks is None else [f"encoder.block.{block}.{name}" for block in blocks]
    stacked = np.stack([file.get_tensor(key) for key in names], dtype=np.float32)
    stacked = stacked[:, 1] if path == ("separator",) else stacked
    stacked = stacked if path[0] == "layers" else stacked[0]
    if not np.isfinite(stacked).all():
        raise ValueError(f"{name} is not finite")
    array = jnp.asarray(stacked).mT if path[-1] == "kernel" else jnp.asarray(stacked)
    if array.shape != shape:
        raise ValueError(f"{name} has the wrong shape")
    return array
