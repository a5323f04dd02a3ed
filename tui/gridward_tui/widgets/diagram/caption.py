"""The branch under the diagram's cursor, in words."""

import math

from textual.content import Content

from gridward.runs import tables
from gridward.runs.tables import counted
from gridward_tui.link.scene import Picture, Scene
from gridward_tui.widgets.diagram.drawing import loading_style
from gridward_tui.widgets.diagram.walk import Walk
from gridward_tui.widgets.text import BAD, MUTED, OVERLOADED, lines, loading_bar, plain


def caption(walk: Walk, picture: Picture, *, in_full: bool) -> Content:
    """Describe the branch under the diagram's cursor, and any voltage violation at its ends."""
    scene, network, e = walk.scene, walk.scene.network, walk.branch
    found = []
    for bus in dict.fromkeys(walk.buses.values()):
        if picture.is_out_of_range(bus):
            unit = network.buses.base_kv[bus] if network.described.in_kilovolts else 1
            limits = f"{picture.v_min[bus] * unit:.4g} to {picture.v_max[bus] * unit:.4g}"
            now, before = (
                tables.voltage_words(network, bus, p.v[bus]) for p in (picture, scene.before)
            )
            name = tables.owners_words(network, network.bus_name(bus))
            words = f"! {name} at {now}, outside {limits}"
            was = f"; {before.split()[0]} before" * _has_changed(scene, picture)
            found.append(plain(words + was, BAD))
    if e is None:
        return lines([*found, plain("No branch ends at this bus.")])
    name = tables.owners_words(network, network.branch_name(e))
    found.append(plain(name, "bold") + plain(f"  {tables.branch_place(network, e)}"))
    found.append(_loading(scene, picture, e))
    if picture.is_after and scene.remedy and scene.unremedied and in_full:
        steps = "  ".join(tables.numbered_steps(scene.unremedied.network, scene.remedy))
        found.append(plain("Remedy: ", "bold") + plain(steps))
    if picture.is_after and e in scene.reliefs:
        found.append(plain("To relieve it: ", "bold") + plain(_advice(scene, e)))
    hops = min(scene.hops[bus] for bus in walk.buses.values())
    if 0 < hops < math.inf and in_full:
        found.append(plain(f"◆ leads to the outage, {counted(int(hops), 'branch')} away.", MUTED))
    return lines(found)


def _has_changed(scene: Scene, picture: Picture) -> bool:
    """Say whether the picture shows a state that differs from the base case."""
    return picture.is_after and bool(scene.physical.lost)


def _loading(scene: Scene, picture: Picture, e: int) -> Content:
    """Describe a branch's flow and loading, against the base case or the outage alone."""
    network, percent = scene.network, picture.loading[e]
    if not picture.live[e]:
        if picture.is_after and e in scene.switched:
            return plain("The remedy opens it.")
        carried = abs(scene.before.entering[0, e].real)
        return plain(f"Not in service{f'; it carried {carried:,.1f} MW' * bool(carried)}.")
    sent = max(picture.entering[:, e], key=lambda power: power.real)
    power = f"{sent.real:z,.1f} MW, {sent.imag:z,.1f} Mvar"
    if not math.isfinite(rating := scene.solution.rating[e] * network.base_mva):
        return plain(f"{power}; not monitored")
    below, limit, above = loading_bar(percent, 10)
    bar = plain(below, "$text-primary") + plain(limit) + plain(above, BAD)
    figure = plain(
        f" {'! ' * bool(percent > OVERLOADED)}{percent:,.1f}%", loading_style(percent) or "bold"
    )
    was = f", {scene.before.loading[e]:,.1f}% before" * _has_changed(scene, picture)
    alone = scene.unremedied.after if scene.unremedied and picture.is_after else None
    if alone and e < len(alone.loading):
        was = f", {alone.loading[e]:,.1f}% without the remedy"
    quantity, kv = tables.measure(network, e), network.buses.base_kv[network.branches.origin[e]]
    rated = tables.flow_words(network, rating, quantity, kv)
    rated += " (current)" * (quantity == "current" and rated.endswith("MVA"))
    return bar + figure + plain(f" of {rated}{was}; {power}")


def _advice(scene: Scene, e: int) -> str:
    """Say which shift between two units would best relieve an overloaded branch."""
    if (relief := scene.reliefs[e]) is None:
        return "no shift between two units has much effect on it."
    lowered, raised = (tables.element_title(scene.network, "unit", g) for g in relief[:2])
    part = f", for about {relief.removed:,.1f} of the {relief.overload:,.1f} MVA"
    mw = f"{relief.mw:,.{int(relief.mw < 10)}f} MW"
    if relief.removed < relief.overload:
        return f"shift {mw} from {lowered} to {raised}{part}."
    return f"shift about {mw} from {lowered} to {raised}."
