"""The dynamic models, by their names in PSS/E. Parameters are in the order of its records."""

from . import exciters, governors, machines, stabilizers

MODELS = {
    model.name: model
    for module in (machines, exciters, governors, stabilizers)
    for model in module.MODELS
}
