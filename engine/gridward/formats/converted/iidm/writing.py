"""This module writes new set points into a pypowsybl network."""

import warnings
from typing import Any

import numpy as np

from gridward.formats.converted.changes import Changes
from gridward.formats.converted.iidm.injections import shunt_sections
from gridward.formats.converted.iidm.tables import Tables

_ROUNDING = 1e-4  # MW
_UNIT_TABLES = "generators", "batteries", "static_var_compensators", "vsc_converter_stations"


def update_iidm(network: Any, changes: Changes) -> None:
    """Write the changed outputs, voltage set points, shunts and taps into a pypowsybl network."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        tables = Tables(network, None)
        _update_units(tables, changes)
        _update_shunts(tables, changes)
        for own_id, winding, shifts_phase, step in changes.taps():
            kind = "phase" if shifts_phase else "ratio"
            if winding is None:
                getattr(network, f"update_{kind}_tap_changers")(id=own_id, tap=step)
            else:
                position = {f"{kind}_tap_position{winding + 1}": step}
                network.update_3_windings_transformers(id=own_id, **position)


def _update_units(tables: Tables, changes: Changes) -> None:
    """Write the units' changed active outputs and voltage set points into the network."""
    outputs, set_points = changes.outputs(), changes.set_points()
    for table in _UNIT_TABLES:
        rows, update = tables.by_id(table), getattr(tables.network, f"update_{table}")
        if moved := [key for key in outputs if "target_p" in rows.get(key, ())]:
            # PowSyBl lets no unit respond that is beyond a limit, however slightly.
            mw = np.array([outputs[key] for key in moved])
            within = mw.clip([rows[k]["min_p"] for k in moved], [rows[k]["max_p"] for k in moved])
            update(id=moved, target_p=np.where(abs(mw - within) < _ROUNDING, within, mw))
        if moved := [key for key in set_points if key in rows]:
            update(id=moved, target_v=[set_points[key].kv for key in moved])


def _update_shunts(tables: Tables, changes: Changes) -> None:
    """Write the shunts' changed section counts and voltage targets into the network."""
    sections, update = shunt_sections(tables), tables.network.update_shunt_compensators
    for own_id, siemens in changes.shunts().items():
        update(id=own_id, section_count=int(abs(np.array(sections[own_id]) - siemens).argmin()))
    for own_id, voltage in changes.shunt_targets().items():
        update(id=own_id, target_v=voltage.kv)
