"""Record where a camera or another detector has written its own files. They are not copied."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote, urlsplit

from bluesky_tiled_plugins.writing.consolidators import consolidator_factory
from tiled.client.utils import ClientError
from tiled.utils import path_from_uri

from .._client import refusal
from ._stream import StreamWriter


class Unstorable(Exception):
    """A field can never be stored, however often we try."""


class DetectorFiles:
    """The files of one field of a stream, and which of their frames belong to the run."""

    def __init__(self) -> None:
        self.resources: dict[str, Any] = {}
        self._datums: list[Mapping[str, Any]] = []

    def add(self, resource: Mapping[str, Any], datum: Mapping[str, Any]) -> None:
        self.resources.setdefault(resource["uid"], resource)
        self._datums.append(datum)

    def register(
        self, stream: StreamWriter, key: str, access_tags: list[str] | None, local: bool
    ) -> None:
        """Make the field's entry. One that cannot be read would keep its stream from opening."""
        consolidator = self._consolidated(stream)
        source = consolidator.get_data_source()
        for asset in source.assets if local else ():
            asset.data_uri = _on_this_computer(asset.data_uri)
        is_array = source.structure_family == "array"
        if is_array and stream.length and source.structure.shape[0] != stream.length:
            # A point was taken again, or the run was cut short. xarray refuses two lengths of time.
            axes = tuple(f"{key}_dim{axis}" for axis in range(len(source.structure.shape)))
            source.structure = dataclasses.replace(source.structure, dims=axes)
        stored = stream.parts.get(key)
        if stored is not None and is_array and stored.shape != source.structure.shape:
            stored = stream.parts.pop(key).delete()
        if stored is not None:
            return
        try:
            stream.parts[key] = stream.node.new(
                source.structure_family,
                [source],
                key=key,
                metadata=consolidator.metadata,
                access_tags=access_tags,
            )
        except ClientError as error:
            if error.response.status_code != 403:
                raise
            # The file is outside the server's readable storage, or the key may not register one.
            raise Unstorable(refusal(error.response)) from None

    def _consolidated(self, stream: StreamWriter) -> Any:
        consolidator: Any = None
        descriptor: Any = {"data_keys": stream.data_keys}
        unseen = dict(self.resources)
        try:
            for datum in self._datums:
                resource = unseen.pop(datum["stream_resource"], None)
                if consolidator is None:
                    consolidator = consolidator_factory(resource, descriptor)
                elif resource:
                    consolidator.update_from_stream_resource(resource)
                consolidator.consume_stream_datum(datum)
            consolidator.get_data_source()
        except Exception as error:  # the catalog was not asked, so the documents are at fault
            raise Unstorable(f"its documents do not describe a file ({error!r})") from error
        return consolidator


def _on_this_computer(uri: str) -> str:
    """The URI by which Tiled finds a local file. It takes `%20` for three characters."""
    for spelling in (uri, unquote(uri)):
        if urlsplit(spelling).scheme == "file" and os.path.exists(path_from_uri(spelling)):
            return spelling
    raise Unstorable("this computer has no such file")
