"""Validate a DaskJob strictly against the schema in the Dask operator's wheel.

Usage: check_manifest.py DASK_KUBERNETES_WHEEL MANIFEST
"""

import copy
import sys
import zipfile
from pathlib import Path

import yaml
from jsonschema import Draft7Validator


def load_schema(wheel: str, manifest: dict) -> dict:
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("crds/daskjob.yaml"))
        definition = yaml.safe_load(archive.read(name))["spec"]
    (version,) = (
        version
        for version in definition["versions"]
        if manifest["apiVersion"] == f"{definition['group']}/{version['name']}"
    )
    schema = version["schema"]["openAPIV3Schema"]
    # Kubernetes itself supplies these three, so the operator's schema leaves them out.
    schema["properties"] |= {
        "apiVersion": {"type": "string"},
        "kind": {"const": definition["names"]["kind"]},
        "metadata": {"properties": {"name": {"type": "string"}}, "required": ["name"]},
    }
    return forbid_unknown_fields(schema)


def forbid_unknown_fields(schema: dict) -> dict:
    """A schema allows any further field by default, so a misspelt one would pass."""
    for child in schema.get("properties", {}).values():
        forbid_unknown_fields(child)
    if "items" in schema:
        forbid_unknown_fields(schema["items"])
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


def main(wheel: str, path: str) -> None:
    manifest = yaml.safe_load(Path(path).read_text())
    validator = Draft7Validator(load_schema(wheel, manifest))
    faults = [f"{error.json_path}: {error.message}" for error in validator.iter_errors(manifest)]
    if faults:
        sys.exit("\n".join(faults))

    misspelt = copy.deepcopy(manifest)
    container = misspelt["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"][0]
    container["volumeMount"] = container.pop("volumeMounts")
    if validator.is_valid(misspelt):
        sys.exit("the schema is not strict: a misspelt field passed")
    print(f"{path} is valid, and a misspelt copy is not")


if __name__ == "__main__":
    main(*sys.argv[1:])
