"""List the public interface of the ddflood that Python finds, as JSON: python interface.py FILE

The list has the names in each ``__all__`` with their members and parameters, the commands with their flags, and the
scenario keys. It does not say where a name is defined, nor whether an attribute is a field or a property.
"""

import ast
import inspect
import json
import sys
import textwrap
import typing
from importlib import import_module
from pathlib import Path
from unittest import mock

import pydantic
import typer.main

PACKAGES = "ddflood", "meshing", "preconditioners"
SPECIAL_METHODS = "__call__", "__getitem__", "__iter__", "__len__", "__matmul__", "__contains__"


def is_ours(thing):
    return thing.__module__.partition(".")[0] in PACKAGES


def text_of(default):
    """A default as text that is the same in any process, and wherever its class is defined."""
    if isinstance(default, bool | str | None):
        return repr(default)
    if isinstance(default, int | float):
        return repr(float(default))
    if isinstance(default, tuple | list):
        return f"({', '.join(map(text_of, default))})"
    return default.as_posix() if isinstance(default, Path) else "<object>"


def parameters_of(function, skip=0):
    """As in a signature: "a", "b=1.0", "*", "c", "**". Parameters with a leading underscore are private."""
    texts = []
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            texts.append("**")
        elif parameter.kind is parameter.VAR_POSITIONAL:
            texts += ["*args", "*"]
        elif not parameter.name.startswith("_"):
            if parameter.kind is parameter.KEYWORD_ONLY and "*" not in texts:
                texts.append("*")
            default = "" if parameter.default is parameter.empty else f"={text_of(parameter.default)}"
            texts.append(parameter.name + default)
    return texts


def constructor_of(cls):
    """The parameters of a class, or None if users cannot call it, or if the constructor is another library's."""
    if typing.Protocol in cls.__bases__:
        return None
    if not any({"__init__", "__new__"} & set(vars(base)) for base in cls.__mro__ if is_ours(base)):
        return [] if cls.__init__ is object.__init__ else None
    if any(p.name.startswith("_") and p.default is p.empty for p in inspect.signature(cls).parameters.values()):
        return None
    texts = parameters_of(cls)
    if "**" in texts and is_ours(parent := cls.__mro__[1]):  # the other keywords are passed on to the parent
        texts, inherited = texts[:-1], constructor_of(parent) or []
        texts += [text for text in inherited[inherited.index("*") if "*" in inherited else 0 :] if text not in texts]
    return texts


def attributes_of(cls):
    """The names that a class declares, or that its methods assign on ``self``."""
    names = set(vars(cls)) | set(inspect.get_annotations(cls))
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            names.add(node.attr)
    return {name for name in names if not name.startswith("_") or name in SPECIAL_METHODS}


def describe_class(name, cls):
    ours = [base for base in cls.__mro__ if is_ours(base)]
    is_public = {base: getattr(sys.modules[base.__module__.partition(".")[0]], base.__name__, None) for base in ours}
    bases = [base.__name__ for base in cls.__mro__[1:-1] if is_public.get(base, base) is base]
    entry = {"bases": [base for base in bases if base not in ("ABC", "Generic", "Protocol") and base[0] != "_"]}
    if (parameters := constructor_of(cls)) is not None:
        entry["parameters"] = parameters
    yield name, entry
    for member in sorted(set().union(*map(attributes_of, ours))):
        value = inspect.getattr_static(cls, member, None)
        if inspect.isfunction(inspect.unwrap(value)):
            skip = int(not isinstance(value, classmethod | staticmethod))
            yield f"{name}.{member}", {"parameters": parameters_of(getattr(cls, member), skip)}
        else:
            yield f"{name}.{member}", {"attribute": True}


def describe_module(name):
    module = import_module(name)
    own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == name and key[0] != "_"]
    for key in getattr(module, "__all__", own):
        value = getattr(module, key)
        if inspect.ismodule(value):
            yield from describe_module(f"{name}.{key}")
        elif inspect.isclass(value) and is_ours(value):
            yield from describe_class(f"{name}.{key}", value)
        elif inspect.isfunction(inspect.unwrap(value)):
            yield f"{name}.{key}", {"parameters": parameters_of(value)}
        else:
            yield f"{name}.{key}", {}


def describe_python():
    for name in PACKAGES:
        yield from describe_module(name)
    yield from describe_module("preconditioners.plot")
    # Signatures need no PETSc, so they are checked where it is not installed too.
    stand_ins = ["mpi4py", "mpi4py.MPI", "petsc4py", "petsc4py.PETSc"]
    with mock.patch.dict(sys.modules, {name: mock.MagicMock() for name in stand_ins}):
        yield from describe_module("preconditioners.petsc")


def describe_commands():
    group = typer.main.get_command(import_module("ddflood.cli").app)
    for name, command in {"ddflood": group, **{f"ddflood {k}": v for k, v in group.commands.items()}}.items():
        yield name, {}
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for parameter in command.params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            entry = {"required": parameter.required, "default": text_of(parameter.default)}
            entry |= {"flag": getattr(parameter, "is_flag", False), "repeats": parameter.multiple}
            for flag in [f"argument {arguments.index(parameter) + 1}"] if parameter in arguments else flags:
                yield f"{name} {flag}", entry


def types_in(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from types_in(argument)


def describe_table(prefix, table):
    for name, field in table.model_fields.items():
        types = list(types_in(field.annotation))
        entry = {"required": field.is_required()}
        # None stands for a default that the run works out. The results of the stored scenarios check those.
        if isinstance(field.default, bool | int | float | str | tuple) and name != "format_version":
            entry["default"] = text_of(field.default)
        if choices := [c for kind in types if typing.get_origin(kind) is typing.Literal for c in typing.get_args(kind)]:
            entry["choices"] = choices
        yield (key := prefix + (field.alias or name)), entry
        for kind in types:
            if inspect.isclass(kind) and not typing.get_origin(kind) and issubclass(kind, pydantic.BaseModel):
                yield from describe_table(f"{key}.", kind)


def describe_scenarios():
    package = Path(import_module("ddflood").__file__).parent
    for path in sorted(package.rglob("schema.py")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        kind = "transport" if "transport" in parts else "flood"
        yield from describe_table(f"{kind} scenario: ", import_module(".".join(parts)).Scenario)


if __name__ == "__main__":
    entries = dict([*describe_python(), *describe_commands(), *describe_scenarios()])
    lines = [f"{json.dumps(name)}: {json.dumps(entry, ensure_ascii=False)}" for name, entry in sorted(entries.items())]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
