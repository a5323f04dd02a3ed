"""This module lists the sections of a RAW file and the fields of their records, by version."""

VERSIONS = range(29, 37)

BRIDGES = "N ANGMX ANGMN RC XC EBAS TR TAP"
FACTS = (
    "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2 "
    "VSREF FCREG"
)
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_TWELVE_RATINGS = " ".join(f"RATE{n}" for n in range(1, 13))


def sections(version: int) -> list[str]:
    """List the sections of a RAW file of this version, in the order of the file."""
    middle = ["area", "two-terminal DC", "VSC DC"]
    late = ["impedance correction", "multi-terminal DC", "multi-section line"]
    late += ["zone", "transfer", "owner", "FACTS"]
    if version <= 30:
        early = ["bus", "load", "generator", "branch", "transformer"]
        return [*early, *middle, "switched shunt", *late]
    units = ["voltage droop", "generator", "rating set"] if version >= 36 else ["generator"]
    early = ["bus", "load", "fixed shunt", *units, "branch"]
    early += ["switching device", "transformer"] if version >= 34 else ["transformer"]
    last = ["load type", "interface", "interface element"] if version >= 36 else []
    return [*early, *middle, *late, "switched shunt", "GNE", "induction machine", *last]


def rating_fields(version: int, *, winding: bool) -> str:
    """Return the names of the fields that hold ratings A, B and C in this RAW version."""
    if version >= 34:
        return "RATE1 RATE2 RATE3"
    return "RATA RATB RATC" if winding else "RATEA RATEB RATEC"


def vsc_converter(version: int) -> str:
    """Return the field names of a VSC converter's record in this RAW version."""
    start = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG"
    return f"{start} NREG RMPCT" if version >= 35 else f"{start} RMPCT"


def layouts(version: int) -> dict[str, str]:
    """Return the field names of each kind of record in this RAW version.

    Fields that later versions add at the end of a record suit older versions too.
    """

    def since(first: int, new: str, old: str = "") -> str:
        """Return the `new` fields from version `first` on, and the `old` fields before it."""
        return new if version >= first else old

    blocks = " ".join(f"{since(35, f'S{n}')} N{n} B{n}" for n in range(1, 9))
    name = since(36, "NAME")
    return {
        "bus": "I NAME BASKV IDE "
        + since(31, "AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO", "GL BL AREA ZONE VM VA OWNER"),
        "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
        + since(34, f"DGENP DGENQ DGENF LOADTYPE {name}"),
        "fixed shunt": f"I ID STATUS GL BL {name}",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT "
        f"RMPCT PT PB {since(35, 'BASLOD')} {_OWNERS} WMOD WPF {'NREG' if version == 34 else ''} "
        + since(36, "DROOPNAME NAME"),
        "branch": f"I J CKT R X B {since(34, f'NAME {_TWELVE_RATINGS}', 'RATEA RATEB RATEC')} "
        f"GI BI GJ BJ ST {since(36, 'BP')} MET LEN {_OWNERS}",
        "rating set": f"NAME DESC {_TWELVE_RATINGS}",
        "switching device": f"I J CKT X {since(36, 'RSET', _TWELVE_RATINGS)} "
        "STAT NSTAT MET STYPE NAME",
        "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD",
        "transformer impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 "
        "VMSTAR ANSTAR",
        "transformer winding": f"WINDV NOMV ANG {since(34, _TWELVE_RATINGS, 'RATA RATB RATC')} "
        f"COD CONT {since(35, 'NOD')} RMA RMI VMA VMI NTP TAB CR CX CNXA "
        + ("NOD" if version == 34 else ""),
        "switched shunt": f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM "
        f"{since(35, 'NREG')} {since(30, 'RMPCT')} RMIDNT BINIT {name} {blocks} "
        + ("NREG" if version == 34 else ""),
        "induction machine": f"I ID STAT SCODE DCODE AREA ZONE OWNER {name} TCODE BCODE MBASE "
        "RATEKV PSCODE PSET H A B D E RA XA XM R1 X1 R2 X2 X3 E1 SE1 E2 SE2 IA1 IA2 XAMULT",
    }
