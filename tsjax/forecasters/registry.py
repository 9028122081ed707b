"""The kinds of forecaster, by the names that runs hold them under."""

from tsjax.forecasters import custom, ensemble, pretrained
from tsjax.forecasters.auto import plan as auto
from tsjax.forecasters.kind import Kind
from tsjax.forecasters.neural import network
from tsjax.forecasters.neural import plan as neural

KINDS = {
    "ensemble": Kind(auto.plan, ensemble.load, auto.is_auto, auto.needs),
    "chronos-2": Kind(pretrained.plan, pretrained.load, pretrained.is_pretrained, pretrained.needs),
    "own": Kind(custom.plan, custom.load, custom.is_custom, custom.needs),
    "network": Kind(neural.plan, network.load, needs=neural.needs),
}
