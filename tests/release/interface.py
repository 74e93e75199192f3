"""Describe the public interface, and write a sample of each stored format.

To record a release, run this file with that release installed: ``interface.py FOLDER``.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import warnings
from enum import Enum
from pathlib import Path

import numpy as np
import typer

import kuramoto_plugin as kp
import simulator
from kuramoto_plugin import report
from kuramoto_plugin.cli import app, main

INPUTS = {
    "edges.csv": "from,to,weight\na,b,5\nb,c,1\n",
    "frequencies.csv": "node,frequency\na,2\nb,0\nc,-2\n",
    "day.csv": "hour,load scale\nnight,0.6\npeak,1.1\n",
    "list.csv": "label,branch,generator\nline,2,\npair,3,\npair,8,\nunit,,3\n",
}
DATA = Path(__file__).parents[1] / "data"
COMMANDS = [
    "screen case9 --gamma 40 --order 3 --slack distributed",
    "screen {data}/overloaded_spur.m",
    "screen {data}/island.m",
    "screen edges.csv --frequencies frequencies.csv",
    "solve case9 --enforce-q-limits --tolerance 1e-7 --validate",
    "solve {data}/overloaded_spur.m",
    "contingencies case9 --top 3 --threads 1",
    "contingencies case9 --ac --outages list.csv",
    "contingencies case9 --outages N-0 --scenarios day.csv",
    "simulate case9 --trip 2@1 --seed 1 --max-steps 5000",
    "simulate edges.csv --frequencies frequencies.csv",
    "report case9 --ac -o page.html",
    "screen case9 --q-limits",
    "solve case30 --q-limits --outage 10 --pickup shared --rating B --voltage-drop 0.01",
    "loadability case9 --q-limits",
    "loadability case9 --outages list.csv --top 2",
    "contingencies case9 --ac --outages list.csv --scenarios day.csv",
    "contingencies case9 --ac --q-limits --pickup shared --validate 1 --inertia-constant 4",
    "simulate case9 --outage 2 --inertia-constant 4",
]
SAMPLES = {
    "results.csv": "contingencies case9 --ac --outages list.csv",
    "results.json": "contingencies case9 --ac --outages list.csv",
    "study_ac": "contingencies case9 --ac --outages list.csv",
    "study_scenarios": "contingencies case9 --outages list.csv --scenarios day.csv",
    "run.csv": "simulate {data}/plain.m",
    "run.npz": "simulate {data}/plain.m",
    "solved.m": "solve {data}/plain.m",
    "solved.mat": "solve {data}/plain.m",
    "results.xlsx": "contingencies case9 --ac --outages list.csv",
    "violations.csv": "contingencies case9 --ac --voltage-drop 0.03",
    "study_options": "contingencies case30 --ac --q-limits --pickup shared --rating B",
    "study_ac_scenarios": "contingencies case9 --ac --outages list.csv --scenarios day.csv",
}


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)


def run(command, *more):
    """The exit status and the output."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        warnings.catch_warnings(action="default"),
    ):
        status = main([*(word.format(data=DATA) for word in command.split()), *more])
    return status, out.getvalue()


def write_sample(name, folder):
    flag = "--violations" if name == "violations.csv" else "--output"
    run(SAMPLES[name], flag, str(folder / name))
    return folder / name


def parameters(function):
    """Each one's place, if it can be given by position, and its default."""
    described = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if not name.startswith("_"):
            described[name] = {}
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                described[name]["place"] = place
            if parameter.default is not parameter.empty:
                described[name]["default"] = repr(parameter.default)
    return described


def members(kind):
    if issubclass(kind, Enum):
        return {member.name: member.value for member in kind}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*(field.name for field in fields), *getattr(kind, "__annotations__", ())}
    ours = [base for base in kind.__mro__ if base.__module__ != "builtins"]
    names |= {name for base in ours for name in vars(base)}
    described = {name: {} for name in sorted(names) if not name.startswith("_")}
    for name in described:
        if callable(method := getattr(kind, name, None)):
            described[name] = parameters(method)
    if issubclass(kind, Exception):
        described["bases"] = {base.__name__: {} for base in kind.__mro__[1:]}
    elif kind.__name__ in ("Network", "Outage", "Finding", "Trip", "Reclose", "Step"):
        described["()"] = parameters(kind)  # those that users build themselves
    return described


def names():
    described = {}
    for alias, module in {"kp": kp, "report": report, "simulator": simulator}.items():
        for name in module.__all__:
            value = getattr(module, name)
            describe = members if inspect.isclass(value) else parameters
            described[f"{alias}.{name}"] = describe(value) if name != "hookimpl" else {}
    return described


def hooks():
    specs = vars(sys.modules[kp.Finding.__module__])
    return {
        name: {argument: {} for argument in inspect.signature(spec).parameters}
        | {"firstresult": spec.kuramoto_spec["firstresult"]}
        for name, spec in specs.items()
        if name.startswith("kuramoto_")
    }


def flags():
    group = typer.main.get_command(app._build())
    return {
        name: {flag: str(option.default) for option in command.params for flag in option.opts}
        for name, command in (group.commands | {"": group}).items()
    }


def keys(document):
    """A JSON document with each value replaced by its kind. Null may become anything."""
    if isinstance(document, dict):
        return {key: keys(value) for key, value in document.items()}
    if isinstance(document, list):
        return {"[]": keys(document[0]) if document else {}}
    kinds = {bool: "flag", int: "number", float: "number", str: "text"}
    return kinds.get(type(document), {})


def documents():
    results, _ = kp.runpf("case9", {"VERBOSE": 0, "OUT_ALL": 0})
    chain, omega = kp.Network([(0, 1), (1, 2)], [5.0, 1.0]), np.array([2.0, 0, -2])
    values = [
        *(results["screening"], results["findings"][0], kp.model("case9")),
        *(chain.screen(omega), chain.series(omega / 4), chain.guarantee(omega / 4)),
        *(kp.contingencies("case9", ac=True), kp.study("case9"), simulator.validate("case9")),
        *(kp.loadability("case9"), kp.outage_margins("case9", keep=2)),
    ]
    return {"runpf": {key: {} for key in results}} | {
        type(value).__name__: keys(value.to_dict()) for value in values
    }


def command(line):
    status, out = run(line, "--json")
    return {"status": status, "json": keys(json.loads(out))}


PARTS = {"names": names, "hooks": hooks, "flags": flags, "documents": documents}

if __name__ == "__main__":
    import tempfile

    folder = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        described = {name: describe() for name, describe in PARTS.items()}
        described["commands"] = {line: command(line) for line in COMMANDS}
        for name in SAMPLES:
            write_sample(name, folder)
    parts = (
        f'"{part}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in entries.items()) + "\n}"
        for part, entries in described.items()
    )
    (folder / "interface.json").write_text("{" + ",\n".join(parts) + "}\n")
