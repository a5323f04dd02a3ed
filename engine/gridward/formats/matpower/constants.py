"""This module lists MATPOWER's names for columns and codes, as its functions order them."""

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"


def _numbered_from(first: int, names: str) -> dict[str, int]:
    """Give consecutive numbers, starting at `first`, to the blank-separated names."""
    return {name: value for value, name in enumerate(names.split(), first)}


INDEX_FUNCTIONS = {
    "idx_bus": _numbered_from(1, "PQ PV REF NONE")
    | _numbered_from(1, f"{BUS} LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _numbered_from(1, GEN)
    | _numbered_from(22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN")
    | _numbered_from(11, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
    "idx_brch": _numbered_from(1, BRANCH)
    | _numbered_from(14, "PF QF PT QT MU_SF MU_ST")
    | _numbered_from(12, "ANGMIN ANGMAX")
    | _numbered_from(20, "MU_ANGMIN MU_ANGMAX"),
    "idx_cost": _numbered_from(1, "PW_LINEAR POLYNOMIAL")
    | _numbered_from(1, "MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered_from(1, "CT_LABEL CT_PROB CT_TABLE")
    | _numbered_from(1, "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered_from(4, "CT_ROW CT_COL CT_CHGTYPE")
    | _numbered_from(1, "CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered_from(1, "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ")
    | _numbered_from(4, "CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
CONSTANTS = {name: value for each in INDEX_FUNCTIONS.values() for name, value in each.items()}
