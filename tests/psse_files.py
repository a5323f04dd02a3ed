"""A writer of RAW, ROP, INL and CON files that shares no layout table with the readers."""

import json

import numpy as np

_RATES = " ".join(f"rate{n}" for n in range(1, 13))
_RAWX = {  # by the place of the section in version 36
    0: ("bus", "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"),
    1: ("load", "ibus loadid stat area zone pl ql ip iq yp yq owner"),
    2: ("fixshunt", "ibus shntid stat gl bl"),
    4: (
        "generator",
        "ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb",
    ),
    6: ("acline", f"ibus jbus ckt rpu xpu bpu name {_RATES} gi bi gj bj stat"),
    8: (
        "transformer",
        "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat r1_2 x1_2 sbase1_2 windv1 nomv1 ang1 "
        f"{_RATES.replace('rate', 'wdg1rate')} windv2 nomv2",
    ),
    19: (
        "swshunt",
        "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit name "
        "s1 n1 b1 s2 n2 b2",
    ),
}


def write_case(folder, case, version=33, separator=","):
    """A case's costs must be either piecewise linear or, with two points, quadratic."""
    files = {"raw": _raw(case, version), "rop": _rop(case.network), "inl": _inl(case.network)}
    for role, records in files.items():
        lines = [separator.join(map(str, r)) if isinstance(r, tuple) else r for r in records]
        (folder / f"case.{role}").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (folder / "case.con").write_text("\n".join(_con(case)) + "\n", encoding="utf-8")


def write_rawx(path, case, rng, indent=None):
    """The records of version 36, with each table's fields in a random order."""
    sections, start = [], 5
    records = _raw(case, 36)
    for end in (place for place, record in enumerate(records) if record == "0 / end" and place > 4):
        sections.append(records[start:end])
        start = end + 1
    parts = sections[8]
    sections[8] = [sum(parts[first : first + 4], ()) for first in range(0, len(parts), 4)]
    network = {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [*records[0]]}}
    for place, (name, fields) in _RAWX.items():
        fields = fields.split()
        order = rng.permutation(len(fields))
        rows = [
            [_plain(row[k]) if k < len(row) else None for k in order] for row in sections[place]
        ]
        network[name] = {"fields": [fields[k] for k in order], "data": rows}
    path.write_text(json.dumps({"network": network}, indent=indent))


def _plain(cell):
    return cell[1:-1].replace("''", "'") if isinstance(cell, str) else np.asarray(cell).item()


def _quoted(text):
    return "'" + text.replace("'", "''") + "'"


def _parts(value, scale=1):
    return value.real * scale, value.imag * scale


def _closed(*sections):
    return [record for section in sections for record in (*section, "0 / end")]


def _raw(case, version):
    network, state = case.network, case.dispatch
    buses, base = network.buses, network.base_mva
    rows, loads, fixed, switched = [], [], [], []
    for i, number in enumerate(buses.number):
        start = number, _quoted(buses.name[i]), buses.base_kv[i], 1
        voltage, shunt = (state.v[i], np.degrees(state.theta[i])), _parts(buses.shunt[i], base)
        limits = buses.v_max[i], buses.v_min[i], buses.v_max_emergency[i], buses.v_min_emergency[i]
        if version <= 30:
            rows.append((*start, *shunt, buses.area[i], 1, *voltage, 1))
        else:
            rows.append((*start, buses.area[i], 1, 1, *voltage, *limits[: 4 * (version > 32)]))
            fixed.append((number, "'1'", 1, *shunt))
        power, current = _parts(buses.load[i], base), _parts(buses.current_load[i], base)
        loads.append((number, "'1'", 1, 1, 1, *power, *current, 0, 0, 1))
        if buses.b_min[i] or buses.b_max[i]:
            sizes = [b * base / 2 for b in (buses.b_min[i], buses.b_max[i]) if b]
            switched.append(_switched_shunt(number, state.b[i] * base, sizes, version))

    since_36 = [[]] * (version > 35)
    early = [
        rows,
        loads,
        *[fixed] * (version > 30),
        *since_36,
        _generators(case, version),
        *since_36,
    ]
    lines, transformers = _branches(network, version)
    early += [lines, *[[]] * (version > 33), transformers]
    late = [[]] * 3 + [switched] + [[]] * 7 if version <= 30 else [[]] * 10 + [switched]
    system_wide = ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7", "0 / end"] * (version > 33)
    return [(0, base, version), "a title", "", *system_wide, *_closed(*early, *late), "Q"]


def _switched_shunt(number, initial, sizes, version):
    if version >= 35:
        blocks = ["'name'"] * (version > 35) + [field for size in sizes for field in (1, 2, size)]
        return (number, "'1'", 2, 0, 1, 1.1, 0.9, 0, 0, 100, "' '", initial, *blocks)
    blocks = [field for size in sizes for field in (2, size)]
    return (
        number,
        2,
        *(0, 1) * (version > 31),
        1.1,
        0.9,
        0,
        *[100] * (version > 29),
        "' '",
        initial,
        *blocks,
    )


def _generators(case, version):
    units, base, state = case.network.generators, case.network.base_mva, case.dispatch
    return [
        (
            *_unit(case.network, g),
            *(x[g] * base for x in (state.p, state.q, units.q_max, units.q_min)),
            *(1.0, 0, *[0] * (version >= 35), 100, 0, 1, 0, 0, 1, int(units.on[g]), 100),
            *(units.p_max[g] * base, units.p_min[g] * base),
        )
        for g in range(len(units))
    ]


def _branches(network, version):
    branches, lines, transformers = network.branches, [], []
    for k in range(len(branches)):
        *ends, circuit = _circuit(network, k)
        normal, emergency = (
            0 if np.isinf(rating[k]) else rating[k] * network.base_mva
            for rating in (branches.rating, branches.rating_emergency)
        )
        ratings, on = (normal, 1, emergency, *[1] * 9 * (version > 33)), int(branches.on[k])
        impedance, at_origin = _parts(branches.impedance[k]), _parts(branches.shunt_origin[k])
        if branches.is_line[k]:
            name, shunts = ["'a, b'"] * (version > 33), at_origin + _parts(branches.shunt_end[k])
            lines.append((*ends, circuit, *impedance, 0, *name, *ratings, *shunts, on))
        else:
            transformers += [
                (*ends, 0, circuit, 1, 1, 1, *at_origin, 2, "' '", on),
                (*impedance, 100),
                (abs(branches.tap[k]), 0, np.angle(branches.tap[k], deg=True), *ratings),
                (1, 0),
            ]
    return lines, transformers


def _unit(network, g):
    return network.buses.number[network.generators.bus[g]], _quoted(network.generators.unit[g])


def _circuit(network, k):
    branches, number = network.branches, network.buses.number
    return number[branches.origin[k]], number[branches.end[k]], _quoted(branches.circuit[k])


def _rop(network):
    costs, base = network.costs, network.base_mva
    dispatch, tables, piecewise, polynomial = [], [], [], []
    for g, square in enumerate(costs.quadratic):
        points = slice(costs.first[g], costs.first[g + 1])
        mw, cost = costs.p[points] * base, costs.cost[points]
        dispatch.append((*_unit(network, g), 1, g + 1))
        tables.append((g + 1, 0, 0, 1, 1 if square else 2, 1, g + 1))
        if square:
            slope = (cost[1] - cost[0]) / (mw[1] - mw[0])
            polynomial.append((g + 1, "'p'", cost[0] - slope * mw[0], slope, square / base**2))
        else:
            piecewise += [(g + 1, "'l'", len(mw)), *zip(mw, cost, strict=True)]
    return _closed(*[[]] * 5, dispatch, tables, [], [], [], piecewise, [], polynomial)


def _inl(network):
    alpha = network.generators.alpha
    return _closed([(*_unit(network, g), 4, 0, 0, alpha[g], 0) for g in range(len(alpha))])


def _con(case):
    for contingency in case.contingencies:
        yield f'CONTINGENCY "{contingency.label}"'
        for g in contingency.generators:
            yield "REMOVE UNIT {1} FROM BUS {0}".format(*_unit(case.network, g))
        for k in contingency.branches:
            yield "OPEN BRANCH FROM BUS {} TO BUS {} CIRCUIT {}".format(*_circuit(case.network, k))
        yield "END"
    yield "END"
