"""Checks recorded SBI exchanges against 3GPP's OpenAPI files.

usage: check.py OPENAPI_FOLDER < exchanges.jsonl

Prints {"checked": N, "problems": [...]} and exits 1 if there is a problem. The schemas allow any further member and
any further value of an enumeration, so a misspelling would pass them; here both are problems too.
"""

# mypy: disable-error-code="import-untyped"

import json
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urljoin, urlsplit

import yaml
from jsonschema import Draft4Validator, FormatChecker, ValidationError, validators
from jsonschema.exceptions import best_match
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT4

Json = Any
PROBLEM_DETAILS = {"$ref": "TS29571_CommonData.yaml#/components/schemas/ProblemDetails"}
FORMATS = FormatChecker(formats=())
for format_name, format_pattern in {
    "date-time": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)",
    "uuid": r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}",
    "byte": r"([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?",
}.items():

    def well_formed(value: object, pattern: str = format_pattern) -> bool:
        return not isinstance(value, str) or re.fullmatch(pattern, value) is not None

    FORMATS.checks(format_name)(well_formed)


def normalise(node: Json, file: str) -> Json:
    """Makes references absolute, and turns OpenAPI's `nullable` into JSON Schema."""
    if isinstance(node, list):
        return [normalise(item, file) for item in node]
    if not isinstance(node, dict):
        return node
    node = {str(key): normalise(value, file) for key, value in node.items()}
    if isinstance(node.get("$ref"), str):
        node["$ref"] = urljoin(file, node["$ref"])
    return {"anyOf": [node, {"type": "null"}]} if node.get("nullable") is True else node


def required(validator: Json, names: list[str], value: Json, schema: Json) -> Iterator[ValidationError]:
    """A read-only member is the server's to add."""
    for name in names if isinstance(value, dict) else []:
        if name not in value and not schema.get("properties", {}).get(name, {}).get("readOnly"):
            yield ValidationError(f"{name!r} is required")


def members(value: Json) -> Iterator[tuple[str, Json]]:
    """The members of all objects in a document."""
    if isinstance(value, dict):
        yield from value.items()
    for child in value.values() if isinstance(value, dict) else value if isinstance(value, list) else []:
        yield from members(child)


def lower_keys(headers: dict[str, str]) -> dict[str, str]:
    return {name.lower(): value for name, value in headers.items()}


def json_of(message: Json) -> Json:
    return message["parts"][0].get("json") if message.get("parts") else message.get("body")


class Spec:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.load = cache(self.read)
        self.registry: Registry[Json] = Registry(retrieve=self.retrieve)  # type: ignore[call-arg]
        self.validator = validators.extend(Draft4Validator, {"required": required})  # type: ignore[no-untyped-call]
        self.bases = {"/oauth2": ("TS29510_Nnrf_AccessToken.yaml", "")}
        for path in sorted(folder.glob("*.yaml")):
            if found := re.search(r"url: '\{apiRoot\}(/[\w-]+/v\d+)'", path.read_text(encoding="utf-8")):
                self.bases[found[1]] = (path.name, found[1])
        if len(self.bases) == 1:
            sys.exit(f"{folder} has no OpenAPI files")
        # The operations that a callback's path may stand for, learnt from the requests that named it.
        self.callbacks: dict[str, list[Json]] = {}

    def read(self, file: str) -> Json:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        return normalise(yaml.load((self.folder / file).read_text(encoding="utf-8"), loader), file)

    def retrieve(self, file: str) -> Resource[Json]:
        return DRAFT4.create_resource(self.load(file))

    def resolve(self, node: Json) -> Json:
        while "$ref" in node:
            file, pointer = node["$ref"].split("#")
            node = self.load(file)
            for step in pointer.split("/")[1:]:
                node = node[step]
        return node

    def branches(self, schema: Json) -> Iterator[Json]:
        schema = self.resolve(schema)
        yield schema
        for keyword in ("allOf", "anyOf", "oneOf"):
            for branch in schema.get(keyword, []):
                yield from self.branches(branch)

    def misspellings(self, schemas: list[Json], value: Json, at: str) -> Iterator[str]:
        branches = [branch for schema in schemas for branch in self.branches(schema)]
        if isinstance(value, str):
            known = [name for branch in branches for name in branch.get("enum", []) if name is not None]
            if known and value not in known and not any("pattern" in it or "format" in it for it in branches):
                yield f"{at}: {value!r} is not a known value"
        elif isinstance(value, list):
            for index, item in enumerate(value):
                yield from self.misspellings([it["items"] for it in branches if "items" in it], item, f"{at}/{index}")
        elif isinstance(value, dict):
            maps = [it["additionalProperties"] for it in branches if isinstance(it.get("additionalProperties"), dict)]
            for name, member in value.items():
                found = [it["properties"][name] for it in branches if name in it.get("properties", {})] or maps
                if not found and any("properties" in it for it in branches):
                    yield f"{at}/{name}: no such member"
                yield from self.misspellings(found, member, f"{at}/{name}")

    def check_value(self, schema: Json, value: Json) -> Iterator[str]:
        for error in self.validator(schema, registry=self.registry, format_checker=FORMATS).iter_errors(value):
            cause = best_match([error])
            yield f"/{'/'.join(map(str, cause.absolute_path))}: {cause.message[:200]}"
        yield from self.misspellings([schema], value, "")

    def check_body(self, content: Json, mandatory: bool, message: Json) -> Iterator[str]:
        media_type = lower_keys(message["headers"]).get("content-type", "").split(";")[0].strip()
        if not {"body", "parts", "body_hex"} & message.keys():
            yield from ["the body is missing"] if mandatory else []
        elif media_type not in content:
            yield f"the body is {media_type!r}, not one of {sorted(content)}"
        elif "body" in message:
            yield from self.check_value(content[media_type].get("schema", {}), message["body"])
        elif message.get("parts"):
            parts = self.resolve(content[media_type].get("schema", {})).get("properties", {})
            yield from self.check_value(parts.get("jsonData", parts.get("meta", {})), json_of(message))
            ids = [lower_keys(part["headers"]).get("content-id", "").strip("<>") for part in message["parts"]]
            yield from self.dangling(json_of(message), ids)
        elif media_type.endswith(("json", "/related")):
            yield f"the body is not {media_type}"
        if "body" in message:
            yield from self.dangling(message["body"], [])

    @staticmethod
    def dangling(document: Json, ids: list[str]) -> Iterator[str]:
        for name, value in members(document):
            if name == "contentId" and value not in ids:
                yield f"no part has the Content-Id {value!r}"

    def check_parameters(self, operation: Json, in_path: dict[str, str], query: str) -> Iterator[str]:
        given = {"path": in_path, "query": dict(parse_qsl(query))}
        parameters = [self.resolve(parameter) for parameter in operation.get("parameters", [])]
        for name in given["query"].keys() - {parameter["name"] for parameter in parameters}:
            yield f"there is no parameter {name}"
        for parameter in (parameter for parameter in parameters if parameter["in"] in given):
            name, text = parameter["name"], given[parameter["in"]].get(parameter["name"])
            if text is None:
                yield from [f"the parameter {name} is missing"] if parameter.get("required") else []
                continue
            schema = parameter.get("schema") or parameter["content"]["application/json"]["schema"]
            kind = "object" if "content" in parameter else self.resolve(schema).get("type")
            try:
                value = json.loads(text) if kind in ("object", "integer", "boolean") else text
            except ValueError:
                value = text
            problems = self.check_value(schema, text.split(",") if kind == "array" else value)
            yield from (f"parameter {name}{problem}" for problem in problems)

    def check_response(self, operation: Json, status: int, message: Json) -> Iterator[str]:
        responses = operation["responses"]
        if str(status) in responses:
            response = self.resolve(responses[str(status)])
        elif status >= 400 and "default" in responses:
            response = {"content": {"application/problem+json": {"schema": PROBLEM_DETAILS}}}
        else:
            yield f"the status is not one of {sorted(responses)}"
            return
        for name, header in response.get("headers", {}).items():
            if self.resolve(header).get("required") and name.lower() not in lower_keys(message["headers"]):
                yield f"the header {name} is missing"
        yield from self.check_body(response.get("content", {}), "content" in response and status < 300, message)

    def find(self, exchange: Json) -> tuple[Json, Json, dict[str, str]] | None:
        """The paths of a request's API, its operation, and the values in its path."""
        path, method = urlsplit(exchange["path"]).path, exchange["method"].lower()
        for file, base in (found for start, found in self.bases.items() if path.startswith(start + "/")):
            paths = self.load(file)["paths"]
            for template in sorted((it for it in paths if method in paths[it]), key=lambda it: it.count("{")):
                if match := re.fullmatch(re.sub(r"\{\w+\}", "([^/]+)", base + template), path):
                    values = zip(re.findall(r"\{(\w+)\}", template), map(unquote, match.groups()), strict=True)
                    return paths, paths[template][method], dict(values)
        return None

    def learn_callbacks(self, exchange: Json) -> None:
        """An update may move a callback that only the creation declares, so the whole API's are considered."""
        if not (found := self.find(exchange)):
            return
        operations = [it for item in found[0].values() for it in item.values() if isinstance(it, dict)]
        declared = [it for operation in operations for it in operation.get("callbacks", {}).values()]
        uris = [(name, uri) for name, uri in members(json_of(exchange["request"])) if isinstance(uri, str)]
        for expression, item in (entry for callback in declared for entry in callback.items()):
            if match := re.search(r"(\w+)\}(.*)", expression):
                for uri in (uri for name, uri in uris if name == match[1]):
                    known = self.callbacks.setdefault(urlsplit(uri).path + match[2], [])
                    known += [] if item in known else [item]

    def check_operation(self, operation: Json, in_path: dict[str, str], exchange: Json) -> list[str]:
        body = self.resolve(operation.get("requestBody", {}))
        request = [
            *self.check_parameters(operation, in_path, urlsplit(exchange["path"]).query),
            *self.check_body(body.get("content", {}), body.get("required", False), exchange["request"]),
        ]
        response = self.check_response(operation, exchange["status"], exchange["response"])
        return [f"request: {it}" for it in request] + [f"response {exchange['status']}: {it}" for it in response]

    def check(self, exchange: Json) -> list[str]:
        if found := self.find(exchange):
            return self.check_operation(found[1], found[2], exchange)
        method, items = exchange["method"].lower(), self.callbacks.get(urlsplit(exchange["path"]).path, [])
        outcomes = (self.check_operation(item[method], {}, exchange) for item in items if method in item)
        return min(outcomes, key=len, default=["it is neither an operation nor a callback that a request named"])


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    spec = Spec(Path(sys.argv[1]))
    exchanges = [json.loads(line) for line in sys.stdin if line.strip()]
    for exchange in exchanges:
        spec.learn_callbacks(exchange)
    problems = [f"{it['method']} {it['path']}: {problem}" for it in exchanges for problem in spec.check(it)]
    print(json.dumps({"checked": len(exchanges), "problems": problems}, indent=1))
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
