"""A table of a fiber's dispersion against wavelength, from a text file."""

import numpy as np

from jaxnft.base.atomic import FilePath
from jaxnft.io.formats.base import FileError, opened, text_bytes
from jaxnft.io.formats.detect import list_variables
from jaxnft.io.formats.text import read_table


def read_dispersion(path: FilePath) -> dict[str, np.ndarray]:
    """The two columns, by the names that `TabulatedDispersion` has for them."""
    with opened(path) as file:
        kind, variables = list_variables(file, path)
        if variables is not None:
            raise FileError(f"a table of dispersion must be text, but this is a {kind} file.")
        values = read_table(text_bytes(file)).values
        if values.shape[1] != 2 or np.iscomplexobj(values):
            raise FileError(
                "a table of dispersion needs two real columns, the wavelength in nm and D in "
                f"ps/(nm km), but this has {values.shape[1]}"
                f"{' complex' * np.iscomplexobj(values)}."
            )
    return {"wavelengths_nm": values[:, 0], "dispersions": values[:, 1]}
