"""Small .inp files for the tests of reading and writing."""

TOWN = """[TITLE]
A pump, a tank and two customers
[JUNCTIONS]
J1 0 0
J2 2 18
J3 1 6
[RESERVOIRS]
R1 0
[TANKS]
T1 30 5 0 20 25 0
[PIPES]
P1 J1 T1 500 300 120 0 Open
P2 T1 J2 400 250 110 0.5 Open
P3 T1 J2 900 150 100 0 Open
[VALVES]
V1 J2 J3 200 PRV 12 0
[PUMPS]
PU R1 J1 HEAD C1
[CURVES]
C1 50 45
[TIMES]
Duration 8:00
[OPTIONS]
Units LPS
Accuracy 0.00001
"""


def town(extra="", *replacements):
    """TOWN with pairs of old and new text replaced, and with rows added to [OPTIONS] or sections after it."""
    text = TOWN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text + extra + "\n"


def rule(premises, actions="THEN PUMP PU STATUS IS CLOSED\nELSE PUMP PU STATUS IS OPEN"):
    return f"[RULES]\nRULE r\nIF {premises}\n{actions}\n"


def save(folder, content, name="model.inp"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
