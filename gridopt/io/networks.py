"""Chooses the reader for a network."""

import os

from gridopt import bundled
from gridopt.errors import InputError, did_you_mean, listing
from gridopt.io.csv_folder import read_csv_folder
from gridopt.io.matpower import read_matpower
from gridopt.io.paths import as_path
from gridopt.io.result_file import read_result_file
from gridopt.network import Network

NetworkSource = Network | str | os.PathLike[str]


def read_network(source: NetworkSource) -> Network:
    """Read a bundled case by name, a PyPSA CSV folder, a MATPOWER file, or the network inside a result file.

    A bundled name wins over a folder of that name; write "./name" for the folder.
    """
    if isinstance(source, Network):
        return Network(source.data)  # its dataset may have been edited since it was validated
    if not isinstance(source, str | os.PathLike):
        kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"
        raise InputError(
            f"A {kind} is not read as a network. Give a bundled name or a path, or use Network.from_frames; "
            "write a PyPSA network with export_to_csv_folder."
        )
    cases = bundled.cases()
    path = cases[source] if source in cases else as_path(source)
    try:
        if path.is_dir():
            return read_csv_folder(path)
        found = path.exists()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not found:
        hint = did_you_mean(path.name, cases, f"The bundled ones are {listing(cases)}.")
        raise InputError(f'The network "{source}" is neither a path nor a bundled case.{hint}')
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    if path.suffix.lower() == ".nc":
        return read_result_file(path)[1]
    raise InputError(f"{path} is in no format that is read. Give a folder of CSV tables or a MATPOWER .m file.")
