"""One small graph in each text format, in the shapes that real programs write."""

import json

import networkx as nx
import numpy as np
import pandas as pd
from reading_helpers import symmetric

N = 7
VALUES = symmetric(N)
NAMES = ["Zürich", "B. sp 1", "007", "Abcdefghij", "O'Hara", "f", "g"]
WORDS = [name.replace(" ", "_") for name in NAMES]
QUOTED = ["'" + name.replace("'", "''") + "'" for name in NAMES]
NUMBERED = [str(at + 1) for at in range(N)]
BINS = [f"chr{1 + at // 4}:{at % 4 * 10}-{at % 4 * 10 + 10}" for at in range(N)]
PAIRS = [(u, v, float(VALUES[u, v])) for u in range(N) for v in range(u + 1, N)]
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
LONG = pd.DataFrame([(NAMES[u], NAMES[v], x) for u, v, x in PAIRS], columns=["from", "to", "ms"])
GRAPH = nx.from_pandas_adjacency(FRAME)


def cells(part, diagonal=True):
    kept = {"lower": np.tri(N), "upper": np.tri(N).T, "both": np.ones((N, N))}[part]
    np.fill_diagonal(kept, diagonal)
    return [[f"{x:.2f}" for x in row[keep > 0]] for row, keep in zip(VALUES, kept, strict=True)]


def lines(starts, rows, mark=" ", wrap=N):
    text = ""
    for start, row in zip(starts, rows, strict=True):
        text += start + "\n  ".join(mark.join(row[i : i + wrap]) for i in range(0, N, wrap)) + "\n"
    return text


def nexus(settings, body, taxa=QUOTED):
    return (
        f"#NEXUS\n[written [by hand];\nit's old]\nBEGIN Taxa;\nDIMENSIONS ntax={N};\nTAXLABELS\n"
        + "".join(f"[{at}] {name}\n" for at, name in enumerate(taxa, 1))
        + f";\nEND; [Taxa]\nBegin Distances;\n\tFormat {settings};\n\tMatrix\n{body};\nEnd;\n"
        + "BEGIN trees; TREE t = [&U] ((1,2),3); END;\n"
    )


def mega(settings, rows):
    return (
        f"#mega\n!Title: Ann's flies;\n!Format DataType=Distance {settings};\n"
        "!Description\n  No. of Taxa : 7\n  d : Estimate\n;\n\n"
        + "".join(f"[{at:2}] #{name}_{{group}}\n" for at, name in enumerate(WORDS, 1))
        + "\n[   1   2   3 ]\n"
        + lines([f"[{at + 1:2}]  " for at in range(N)], rows)
    )


def tsplib(form, rows):
    flat = [cell for row in rows for cell in row]
    body = "\n".join(" ".join(flat[at : at + 5]) for at in range(0, len(flat), 5))
    return (
        f"NAME : é7\nTYPE: TSP\nCOMMENT: 7 towns: a test\nDIMENSION : {N}\n"
        f"EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {form} \nEDGE_WEIGHT_SECTION\n{body}\n"
        "DISPLAY_DATA_SECTION\n1 3.0 4.0\nEOF\n"
    )


def bedpe(header, extra, mark="\t"):
    loci = [name.replace(":", " ").replace("-", " ") for name in BINS]
    rows = (f"{loci[u]} {loci[v]} {extra.format(x, u)}\n" for u, v, x in PAIRS)
    return (header + "".join(rows)).replace(" ", mark)


def pairs(form, some=PAIRS):
    return "".join(form.format(u + 1, v + 1, x) for u, v, x in some)


def nodes(form):
    return "".join(form.format(at, name) for at, name in enumerate(NAMES, 1))


def grid(cell):
    return [[cell(u, v, x) for v, x in enumerate(row)] for u, row in enumerate(VALUES.tolist())]


def dumped(document):
    return json.dumps(document, ensure_ascii=False, indent=1)


PADDED = [f"{name:10}" for name in NAMES]
LABELS = [f"{name} " for name in QUOTED]
VERTICES = f"*Vertices {N}\n" + nodes('{} "{}" 0.1 0.2 0.5\n')
STREETS = [{"name": "High Street", "location": [at, 52.5]} for at in range(N)]
LINKS = [{"source": u, "target": v, "value": x} for u, v, x in PAIRS]

# For each format and dialect: the text, and the names that it gives the vertices.
SAMPLES = {
    "PHYLIP from Mash": (
        f"\t{N}\n" + lines([f"{x}\t" for x in NAMES], cells("lower", False), "\t"),
        NAMES,
    ),
    "PHYLIP from Mash, numbered": (
        f"\t{N}\n" + lines([f"{x}\t" for x in NUMBERED], cells("lower", False), "\t"),
        NUMBERED,
    ),
    "PHYLIP strict": (f"    {N}\n" + lines(PADDED, cells("both")), NAMES),
    "PHYLIP strict, wrapped": (f"    {N}\n" + lines(PADDED, cells("both"), wrap=3), NAMES),
    "PHYLIP strict, lower": (f"    {N}\n" + lines(PADDED, cells("lower", False), wrap=4), NAMES),
    "PHYLIP strict, upper": (f"{N}\n" + lines(PADDED, cells("upper")), NAMES),
    "PHYLIP relaxed": (
        f"{N}\n" + lines([f"GCF_00000584{x}.2  " for x in NUMBERED], cells("lower")),
        [f"GCF_00000584{x}.2" for x in NUMBERED],
    ),
    "MEGA lower": (mega(f"DataFormat=LowerLeft NTaxa={N}", cells("lower", False)), WORDS),
    "MEGA upper": (mega("dataformat = upperright", cells("upper", False)), WORDS),
    "MEGA with errors": (mega("", [[*row, "[0.01]"] for row in cells("lower", False)]), WORDS),
    "NEXUS by default": (nexus("missing=?", lines(LABELS, cells("lower"), wrap=3)), NAMES),
    "NEXUS from SplitsTree": (
        nexus("labels=left diagonal triangle=both", lines(LABELS, cells("both"))),
        NAMES,
    ),
    "NEXUS without labels": (
        nexus("labels=no no diagonal triangle=upper", lines([""] * N, cells("upper", False))),
        NAMES,
    ),
    "NEXUS by number": (
        nexus(
            "TRIANGLE = BOTH NODIAGONAL", lines([f"{x} " for x in NUMBERED], cells("both", False))
        ),
        NAMES,
    ),
    "NEXUS interleaved": (
        nexus(
            "triangle=lower interleave",
            lines(LABELS, [row[:4] for row in cells("lower")])
            + lines(LABELS[4:], [row[4:] for row in cells("lower")[4:]]),
        ),
        NAMES,
    ),
    "TSPLIB full": (tsplib("FULL_MATRIX", cells("both")), None),
    "TSPLIB upper rows": (tsplib("UPPER_ROW", cells("upper", False)), None),
    "TSPLIB lower rows": (tsplib("LOWER_DIAG_ROW", cells("lower")), None),
    "TSPLIB upper columns": (tsplib("UPPER_COL", cells("lower", False)), None),
    "TSPLIB lower columns": (tsplib("LOWER_DIAG_COL", cells("upper")), None),
    "BEDPE from cooler": (
        bedpe("chrom1 start1 end1 chrom2 start2 end2 count balanced\n", "{} 0.{}"),
        BINS,
    ),
    "BEDPE without a header": (bedpe("", "{}"), BINS),
    "BEDPE from bedtools": (bedpe("track name=x\n", "read{1} {0} + -"), BINS),
    "BEDPE from Juicer": (
        bedpe(
            "#chr1 x1 x2 chr2 y1 y2 name score color observed fdr\n# juicer\n",
            ". . 0,255,0 {} 0.{}",
        ),
        BINS,
    ),
    "BEDPE with commas": (
        bedpe("seqnames1 start1 end1 seqnames2 start2 end2 n\n", "{}", ","),
        BINS,
    ),
    "Pajek edges": (
        "% A test\n*Network é\n" + VERTICES + "*Arcs\n*Edges\n" + pairs("{1} {0} {2} c Red\n"),
        NAMES,
    ),
    "Pajek arcs and edges": (
        VERTICES
        + "*Arcs\n"
        + pairs("{} {} {}\n", PAIRS[:9])
        + "*Edges\n"
        + pairs("{} {} {}\n", PAIRS[9:]),
        NAMES,
    ),
    "Pajek from igraph": (f"*Vertices {N}\n*Edges\n" + pairs("{} {} {}\n"), NUMBERED),
    "Pajek project": (
        VERTICES
        + "*Matrix\n"
        + lines([""] * N, cells("both"))
        + f"*Partition p\n*Vertices {N}\n"
        + "1\n" * N,
        NAMES,
    ),
    "Pajek from NetworkX": ("\n".join(nx.generate_pajek(GRAPH)), NAMES),
    "GML from NetworkX": ("\n".join(nx.generate_gml(GRAPH)), NAMES),
    "GML from igraph": (
        'Creator "igraph [0.10]"\nVersion 1\ngraph\n[\n  directed 0\n'
        + nodes('  node\n  [\n    id {}\n    name "{}"\n  ]\n')
        + pairs("  edge\n  [\n    id 5\n    source {}\n    target {}\n    value {}\n  ]\n")
        + "]\n",
        NAMES,
    ),
    "GraphML from NetworkX": ("\n".join(nx.generate_graphml(GRAPH)), NAMES),
    "GraphML with text values": (
        '<?xml version="1.0" encoding="UTF-8"?>\n<graphml>\n'
        '<key id="a" for="node" attr.name="name" attr.type="string"/>\n'
        '<key id="b" for="edge" attr.name="km" attr.type="string"/>\n'
        '<graph edgedefault="directed">\n'
        + nodes('<node id="n{}"><data key="a">{}</data></node>\n')
        + pairs('<edge source="n{}" target="n{}"><data key="b">{}</data></edge>\n')
        + "</graph>\n</graphml>\n",
        NAMES,
    ),
    "JSON rows": (json.dumps(VALUES.tolist()), None),
    "JSON labelled rows": (dumped([["", *NAMES], *FRAME.reset_index().to_numpy().tolist()]), NAMES),
    "JSON beside names": (dumped({"reply": {"labels": NAMES, "matrix": VALUES.tolist()}}), NAMES),
    "JSON from OSRM": (
        dumped(
            {
                "code": "Ok",
                "durations": VALUES.tolist(),
                "sources": STREETS,
                "destinations": STREETS,
            }
        ),
        None,
    ),
    "JSON from Valhalla": (
        dumped({"sources_to_targets": grid(lambda u, v, x: {"time": x, "to_index": v})}),
        None,
    ),
    "JSON from Google Maps": (
        dumped(
            {
                "destination_addresses": NAMES,
                "origin_addresses": NAMES,
                "rows": [
                    {"elements": row}
                    for row in grid(
                        lambda u, v, x: {"distance": {"text": "far", "value": x}, "status": "OK"}
                    )
                ],
            }
        ),
        NAMES,
    ),
    "JSON from D3": (
        dumped({"nodes": [{"name": x, "group": 1} for x in NAMES], "links": LINKS}),
        NAMES,
    ),
    "JSON node-link": (dumped(nx.readwrite.json_graph.node_link_data(GRAPH)), NAMES),
    "JSON from Cytoscape": (dumped(nx.cytoscape_data(GRAPH)), NAMES),
    "JSON of neighbours": (dumped(nx.to_dict_of_dicts(GRAPH)), NAMES),
    "JSON of lists": (dumped(FRAME.to_dict("list")), NAMES),
    "JSON of long lists": (dumped(LONG.to_dict("list")), NAMES),
    "JSON condensed": (json.dumps([x for *_, x in PAIRS]), None),
    "JSON triples": (dumped({"nodes": NAMES, "edges": PAIRS}), NAMES),
    "JSON Lines": (LONG.to_json(orient="records", lines=True), NAMES),
}
for orient in "columns", "index", "split", "records", "table":
    SAMPLES[f"JSON matrix by {orient}"] = FRAME.to_json(orient=orient), NAMES
    SAMPLES[f"JSON edges by {orient}"] = LONG.to_json(orient=orient), NAMES
SAMPLES["JSON edges by values"] = LONG.to_json(orient="values"), NAMES
