"""What each service does first: logs, threads, and its own data."""

import re

from varangian.data.dealing import shard
from varangian.data.reading import read_source
from varangian.data.source import Source
from varangian.errors import InputError
from varangian.hosting import logs
from varangian.hosting.process import tune
from varangian.settings.services import ServiceSettings


def start_up(settings: ServiceSettings) -> None:
    logs.configure(settings.log_format)
    tune(settings.threads)
    if settings.insecure:
        logs.warning("--insecure: no encryption, and anyone who can connect can take any name")


def read_own(reference: str, settings: ServiceSettings) -> Source:
    source = read_source(reference, settings.read_options())
    logs.info("read", what=source.notes[0])
    return source


def part_of(source: Source, part: str | None) -> Source:
    if part is None:
        return source
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", part)):
        raise InputError(f'--shard should be I/N, such as 2/5, not "{part}".')
    return shard(source, int(match[1]), int(match[2]))
