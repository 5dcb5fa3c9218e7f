"""WRF's files, small: a state on sigma levels, its nest, and a wrfbdy that is written out literally."""

import numpy as np

from tests.support import contents, edit, mercator, save, wrf_fields, write_wrf

SHAPE = (4, 24, 28)
WIDTH = 5
SECONDS = 21_600.0
TIMES = [
    "2024-09-05_18:00:00",
    *(f"2024-09-06_{hour:02d}:00:00" for hour in (0, 6, 12, 18)),
]
SIDES = ("XS", "XE", "YS", "YE")
RATIO = 3


def write_state(path, fields, **options):
    nz, ny, nx = fields["T"].shape
    factors = {}
    for name, (j, i) in {"MAPFAC_UY": np.indices((ny, nx + 1)), "MAPFAC_VX": np.indices((ny + 1, nx))}.items():
        lat, _, _ = mercator(j - (0.5 if name == "MAPFAC_VX" else 0), i)
        factors[name] = 1 / np.cos(np.radians(lat))
    write_wrf(path, fields | factors, **options)
    edit(path, "C3F", 0, np.linspace(1, 0, nz + 1))
    edit(path, "C4F", 0, 0)
    return path


def write_nest(path, fields, i_start, j_start):
    def place(j, i):
        return mercator(j_start - 1.5 + (j + 0.5) / RATIO, i_start - 1.5 + (i + 0.5) / RATIO)

    starts = {"I_PARENT_START": i_start, "J_PARENT_START": j_start}
    attributes = {"GRID_ID": 2, "PARENT_ID": 1, "PARENT_GRID_RATIO": RATIO} | starts
    return write_wrf(path, fields, place=place, attributes=attributes)


def strips(field):
    """Of a field (k, j, i)."""
    return {
        "XS": np.array([field[:, :, row] for row in range(WIDTH)]),
        "XE": np.array([field[:, :, -1 - row] for row in range(WIDTH)]),
        "YS": np.array([field[:, row] for row in range(WIDTH)]),
        "YE": np.array([field[:, -1 - row] for row in range(WIDTH)]),
    }


def weighted(path, theta="THM"):
    """The strips that real.exe would make of a file, by their names."""
    fields = {name: values[0].astype(float) for name, values in contents(path).items() if name != "Times"}
    mass = np.pad(fields["MU"] + fields["MUB"], 1, mode="edge")
    inner = mass[1:-1, 1:-1]
    whole = {
        "U": fields["U"] * (mass[1:-1, 1:] + mass[1:-1, :-1]) / 2 / fields["MAPFAC_UY"],
        "V": fields["V"] * (mass[1:, 1:-1] + mass[:-1, 1:-1]) / 2 / fields["MAPFAC_VX"],
        "T": fields[theta] * inner,
        "PH": fields["PH"] * inner,
        "QVAPOR": fields["QVAPOR"] * inner,
        "MU": fields["MU"][None],
    }
    found = {f"{name}_B{side}": strip for name, field in whole.items() for side, strip in strips(field).items()}
    return {name: strip[:, 0] if name.startswith("MU") else strip for name, strip in found.items()}


def write_boundary(path, states, theta="THM", version="4.3.3"):
    """One record fewer than there are states."""
    series = [weighted(state, theta) for state in states]
    dimensions = {"Time": None, "DateStrLen": 19, "bdy_width": WIDTH}
    variables = {}
    for word, times in (("this", TIMES[: len(states) - 1]), ("next", TIMES[1 : len(states)])):
        text = np.array(times, "S19").view("S1").reshape(-1, 19)
        variables[f"md___{word}bdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"] = ("Time DateStrLen", text)
    for name in series[0]:
        values = np.array([one[name] for one in series])
        dimensions |= {f"n{size}": size for size in values.shape[2:]}
        axes = " ".join(["Time", "bdy_width", *(f"n{size}" for size in values.shape[2:])])
        variables[name] = (axes, values[:-1].astype("f4"))
        variables[name.replace("_B", "_BT")] = (axes, (np.diff(values, axis=0) / SECONDS).astype("f4"))
    return save(
        path, dimensions, variables, {"USE_THETA_M": 1, "TITLE": f" OUTPUT FROM REAL_EM V{version} PREPROCESSOR"}
    )


def wrf_run(folder, records=2):
    """A wrfinput and its wrfbdy."""
    states = [write_state(folder / f"state{n}", wrf_fields(n, SHAPE)) for n in range(records + 1)]
    return states[0], write_boundary(folder / "wrfbdy", states)


def series(boundary):
    """Each strip (time, row, ...) at the start of every interval, and at the end of the last."""
    held = {name: values.astype(float) for name, values in contents(boundary).items() if "_B" in name}
    return {
        name: np.concatenate([values, values[-1:] + SECONDS * held[name.replace("_B", "_BT")][-1:]])
        for name, values in held.items()
        if "_BT" not in name
    }
