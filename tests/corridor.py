"""A three-bus MATPOWER case whose answers can be worked out on paper."""

# Two lines feed bus 2 from the cheap unit at bus 1, and two more go on to bus 3.
CORRIDOR = """function mpc = corridor
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.05 0.95;
2 2 {load} {reactive} 0 0 1 1 0 230 1 1.05 {v_min};
3 1 {radial} 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 {load} 0 900 -900 1 100 1 900 0;
2 {radial} 0 {q} -{q} 1 100 1 {local} 0;
];
mpc.branch = [
1 2 0 {x} 0 {rating} {rating} {rating} 0 0 1 -360 360;
1 2 0 {x} 0 {rating} {rating} {rating} 0 0 1 -360 360;
2 3 0 0.01 0 30 30 30 0 0 1 -360 360;
2 3 0 0.01 0 30 30 30 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 50 0;
];
"""


def corridor(folder, *lost, **changes):
    values = {"load": 150, "reactive": 0, "radial": 0, "local": 200, "rating": 100, "x": 0.01}
    folder.mkdir(exist_ok=True)
    (folder / "case.m").write_text(CORRIDOR.format(**values | {"q": 900, "v_min": 0.95} | changes))
    blocks = (
        f"CONTINGENCY L{i}{j}\nOPEN BRANCH FROM BUS {i} TO BUS {j} CIRCUIT 1\nEND\n"
        for i, j in lost
    )
    (folder / "case.con").write_text("".join(blocks) + "END\n")
    return folder
