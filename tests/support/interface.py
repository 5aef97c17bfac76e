"""The public interface as lines of text, in the form of `tests/release/interface.txt`."""

import dataclasses
import hashlib
import inspect
import json
from enum import Enum
from typing import Literal, get_args, get_origin

import torch
from pydantic_core import to_jsonable_python
from typer.main import get_command

import somnoray
from somnoray.cli.app import app
from somnoray.common.settings import Settings
from somnoray.common.shipped_yaml import COHORTS, EXPERIMENTS
from somnoray.common.user_code.user_part import UserPart
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.views import VIEWS
from somnoray.data.views.base import View
from somnoray.data.views.user_view import UserView
from somnoray.experiments.spec.experiment_spec import Spec
from somnoray.models import ARCHITECTURES
from somnoray.models.base import Architecture
from somnoray.models.user_model import UserModel
from somnoray.service.routes import Gateway
from somnoray.service.service_settings import ServiceSettings


def offered():
    """All but the keys of JSON results, which only running a command shows."""
    return [
        *_python(),
        *_commands(),
        *_routes(),
        *_keys("spec ", Spec),
        *_keys("declaration ", Cohort),
        *_keys("service ", ServiceSettings),
        *(f"cohort {name}" for name in COHORTS.names()),
        *(f"experiment {name}" for name in EXPERIMENTS.names()),
        *_weights(),
    ]


def _python():
    for name in somnoray.__all__:
        public = getattr(somnoray, name)
        yield f"python {name}"
        if inspect.isfunction(public):
            yield from _parameters(name, public)
            continue
        if dataclasses.is_dataclass(public) or public is somnoray.Cohort:
            yield from _parameters(name, public)
        for member in dir(public):
            if not member.startswith("_") and not hasattr(Exception, member):
                yield f"python {name}.{member}"
                if inspect.isroutine(getattr(public, member)):
                    yield from _parameters(f"{name}.{member}", getattr(public, member))


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    for position, parameter in enumerate(x for x in parameters if x.name != "self"):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if not parameter.name.startswith("_"):
            yield f"python {name}({place}: {parameter.name}{default})"


def _commands():
    group = get_command(app)
    for name, command in {"somnoray": group, **group.commands}.items():
        arguments = [x for x in command.params if x.param_type_name == "argument"]
        yield f"command {name} {' '.join(x.name.upper() for x in arguments)}".strip()
        for option in (x for x in command.params if x not in arguments):
            default = "required" if option.required else json.dumps(option.default)
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag} = {default}"
                if isinstance(option.default, Enum):
                    yield from (f"command {name} {flag}: {x}" for x in type(option.default))


def _routes():
    routes = Gateway(ServiceSettings(), [], None, None).app()
    for route in routes.routes:
        if not route.path.startswith("/page/"):  # Only the page itself uses those.
            yield from (f"route {method} {route.path}" for method in sorted(route.methods))
    for parameter in routes.openapi()["paths"]["/v1/score"]["post"]["parameters"]:
        yield f"route POST /v1/score?{parameter['name']}"


def _keys(prefix, settings):
    for key, field in settings.model_fields.items():
        default = field.get_default(call_default_factory=True)
        is_plain = not field.is_required() and not isinstance(default, Settings)
        yield prefix + key + (f" = {json.dumps(to_jsonable_python(default))}" if is_plain else "")
        yield from _within(prefix + key, field.annotation)


def _within(path, annotation):
    if annotation in (Architecture, View):
        for name, settings in (ARCHITECTURES if annotation is Architecture else VIEWS).items():
            yield from _keys(f"{path}[{name}].", settings)
        yield from _within(path, UserModel if annotation is Architecture else UserView)
    elif annotation in UserPart.__subclasses__():
        if "[own]" not in path:  # A schedule may hold schedules.
            yield from _keys(f"{path}[own].", annotation)
            yield from (f"argument of {annotation.group}: {name}" for name in annotation.supplied)
            yield f"entry points somnoray.{annotation.group}"
    elif inspect.isclass(annotation) and not get_origin(annotation):
        if issubclass(annotation, Settings):
            yield from _keys(f"{path}.", annotation)
    elif get_origin(annotation) is Literal:
        yield from (f"{path}: {choice}" for choice in get_args(annotation))
    else:
        for part in get_args(annotation):
            yield from _within(path, part)


def _weights():
    """A stored model opens only while its tensors keep their names and shapes."""
    for name, settings in ARCHITECTURES.items():
        view = settings.views[0]
        with torch.device("meta"):
            model = settings(name=name).build(VIEWS[view]().epoch_shape(1))
        layout = str([(key, tuple(tensor.shape)) for key, tensor in model.state_dict().items()])
        yield f"weights {name} {hashlib.sha256(layout.encode()).hexdigest()[:16]}"
