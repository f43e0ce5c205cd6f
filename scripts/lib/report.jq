# The tables of scripts/bench-report. The input is an object of all runs, by their names.

def usual: "contig", "small", "block3d", "tile", "flash", "cyclic64", "cyclic8", "irregular";
def all_patterns: usual, "btio", "block4d", "block2d", "columns", "colcyclic";
def noncontiguous: all_patterns | select(. != "contig" and . != "small");

def number: if . >= 10 then round elif . >= 1 then . * 10 | round / 10 else . * 100 | round / 100 end;
def spread: "\(.median | number) (\(.min | number)-\(.max | number))";
def size: if . >= 1048576 then "\(. / 1048576) MiB" elif . >= 1024 then "\(. / 1024) KiB" else "\(.) B" end;
def both(f): "\("write" | f) / \("read" | f)";

# Of a run: one target's figures, or null.
def target($name): [.patterns[0].targets[]? | select(.label == $name)][0];
def rates($way): .[$way + "_mib_per_second"];
def cell: . as $figures | if . then both(. as $way | $figures | rates($way) | spread) else "" end;

# The runs of a suite. The others are left out.
def suite($name): with_entries(select(.key | startswith($name + "-")) | .key |= ltrimstr($name + "-"));
def sizes: keys | map(tonumber) | sort[];
# A run with OMPIO's targets added, which come from a job of their own.
def with_ompio($run; $ompio):
  .[$ompio] as $more | .[$run] | select(.) | .patterns[0].targets += ($more.patterns[0].targets // []);
def compared: . as $all | [all_patterns as $p | {($p): ($all | with_ompio("patterns-" + $p; "ompio-" + $p))}] | add // {};
def swept($suite): . as $all | [suite($suite) | keys[] as $p
  | {($p): ($all | with_ompio("\($suite)-\($p)"; "ompio-\($suite)-\($p)"))}] | add // {};

def row: "| " + (map(tostring) | join(" | ")) + " |";
def table($title; $head; rows):
  [rows | row] as $rows | select($rows != [])
  | "## \($title)\n", ($head | row), ("|" + "---|" * ($head | length)), $rows[], "";

# Rates of the named targets that are present, in a row for each of `names`.
def rate_table($title; $corner; names; caption; $targets):
  . as $runs | ($targets | map(select(. as $name | any($runs[]; target($name))))) as $present
  | select($present != []) | table($title; [$corner] + $present;
      names as $name | $runs[$name | tostring] | select(.) as $run
      | [$name | caption] + ($present | map(. as $each | $run | target($each) | cell)));

# Of a run: the first target's median over the best of the others'. Empty if they are missing.
def ratio($first; $others; $way):
  [target($others[]) | select(.) | rates($way).median] as $rivals | select($rivals != [])
  | (target($first) | select(.) | rates($way).median) / ($rivals | max);
def verdict($first; $others; $write; $read):
  [ratio($first; $others; "write", "read")] as [$w, $r]
  | def shown($goal): if . >= $goal then "\(number)" else "**\(. * 100 | floor / 100)**" end;
  if $w == null then "" elif $write == null then "\($w | number) / \($r | number)"
  else "\($w | shown($write)) / \($r | shown($read))" end;
def goal($first; $others; $factor): verdict($first; $others; $factor; $factor);

def orangefs: ["OrangeFS", "OrangeFS narrow"];

def ratio_table:
  . as $runs
  | table("How many times as fast clf is; bold misses its target";
      ["Pattern", "Two-phase", "Best independent or OMPIO", "OrangeFS", "OrangeFS, clf on TCP", "Floor",
       "clf independent over collective"];
      all_patterns as $p | $runs[$p] | select(.) | any(noncontiguous; . == $p) as $strided
      | [$p,
         goal("clf"; ["ROMIO two-phase"]; {cyclic8: 30, irregular: 10, cyclic64: 8, flash: 4, block3d: 2, tile: 2}[$p]),
         goal("clf"; ["ROMIO independent", "OMPIO collective", "OMPIO independent"]; if $strided then 1 else null end),
         goal("clf"; orangefs; {contig: 2, small: 20}[$p] // 4),
         goal("clf tcp"; orangefs; if $strided then 3 else {contig: 1.2}[$p] end),
         if $p == "cyclic8" then verdict("clf"; ["floor"]; 0.5; 0.25) else verdict("clf"; ["floor"]; 0.7; 0.45) end,
         if $strided then goal("clf independent"; ["clf"]; 0.5) else "" end]);

def sweep_table:
  . as $runs
  | table("Sweep: clf, and how many times as fast it is; bold misses its target";
      ["Piece", "clf", "Two-phase", "Best independent or OMPIO", "OrangeFS", "clf independent over collective"];
      sizes as $piece | $runs[$piece | tostring]
      | [($piece | size), (target("clf") | cell), goal("clf"; ["ROMIO two-phase"]; null),
         goal("clf"; ["ROMIO independent", "OMPIO collective", "OMPIO independent"]; 1),
         goal("clf"; orangefs; 4), goal("clf independent"; ["clf"]; 0.5)]);

def disk_table:
  . as $runs
  | table("Write with sync / cold read"; ["Piece", "clf", "Floor", "Share"];
      sizes as $piece | $runs[$piece | tostring]
      | [($piece | size), (target("clf", "floor") | cell), verdict("clf"; ["floor"]; 0.9; 0)]);

# Of runs with one repetition each.
def first_sync:
  [.[] | ratio("clf"; ["floor"]; "write")] | sort | select(. != [])
  | "The first write and sync of new servers has \({median: .[length / 2 | floor], min: min, max: max} | spread) of the floor.\n";

def mib: .peak_memory_bytes // 0 | . / 1048576 | number;
def memory_table:
  . as $runs | ["clf", "ROMIO two-phase", "ROMIO independent"] as $targets
  | table("A rank's peak memory, MiB"; ["Pattern"] + $targets;
      usual as $p | $runs[$p] | select(.) | [$p, (target($targets[]) | if . then mib else "" end)]);

def size_table:
  . as $runs
  | table("Ten times the size";
      ["Pattern", "Usual size", "Ten times", "Time grows by", "A rank's MiB", "A server's MiB"];
      usual as $p | [$runs[$p + ("-1", "-10")] | select(.)] | select(length == 2)
      | (.[1].patterns[0].bytes / .[0].patterns[0].bytes) as $growth | map(target("clf")) as [$small, $large]
      | (map(.server_memory_bytes / 1048576 | number | tostring) | join(", ")) as $servers
      | [$p, ($small, $large | cell),
         both(. as $way | $growth * ($small | rates($way).median) / ($large | rates($way).median) | number),
         "\($small | mib), \($large | mib)", $servers]);

def ranks_table:
  table("The I/O servers' work for each MiB"; ["Pattern", "Ranks", "Requests", "Processor µs", "MiB/s"];
    [.[]] | sort_by(.patterns[0].name, .ranks)[] | (.patterns[0].bytes / 1048576) as $volume
    | target("clf") as $clf
    | [.patterns[0].name, .ranks,
       (("requests", "cpu_microseconds") as $counter
        | both($clf[. + "_counters"][$counter].median / $volume | number)), ($clf | cell)]);

def metadata_table:
  ["create", "open", "size", "delete", "open_all"] as $operations
  | table("Operations a second"; ["Target"] + $operations;
      .targets[]? | [.label, (.per_second[$operations[]] | spread)]);

def tables:
  "Rates are MiB/s, write / read, as median (range).\n",
  (compared | ratio_table,
    rate_table("clf"; "Pattern"; all_patterns; .; ["clf", "clf independent", "clf tcp"]),
    rate_table("ROMIO on a local file"; "Pattern"; all_patterns; .; ["ROMIO two-phase", "ROMIO independent", "floor"]),
    rate_table("OMPIO on a local file"; "Pattern"; noncontiguous; .; ["OMPIO collective", "OMPIO independent"]),
    rate_table("OrangeFS"; "Pattern"; all_patterns; .; ["OrangeFS", "OrangeFS narrow"]),
    memory_table),
  (swept("sweep") | sweep_table),
  (suite("pair") | rate_table("2 ranks, no shim"; "Pattern"; usual; .; ["clf", "ROMIO two-phase", "ROMIO independent"])),
  (suite("disk") | disk_table),
  (suite("first") | first_sync),
  (suite("network") | rate_table("TCP between namespaces"; "Pattern"; usual; .; ["clf"])),
  (.metadata | metadata_table),
  (suite("size") | size_table),
  (suite("ranks") | ranks_table),
  (.connections | select(.)
   | "A job of \(.connections) connections and \(.requests) small requests took the I/O servers \(.cpu_microseconds) µs.\n"),
  ([to_entries[] | select(.value.stolen_percent > 5) | "\(.key) \(.value.stolen_percent)%"]
   | select(. != []) | "A hypervisor took this share of the time during: " + join(", "));

# For pieces.gnuplot.
def plot_points($suite):
  swept($suite) | . as $runs
  | [("clf", "ROMIO two-phase", "ROMIO independent", "OrangeFS", "OMPIO collective", "OMPIO independent", "floor") as $name
     | [sizes as $piece | $runs[$piece | tostring] | target($name) | select(.)
        | [$piece, (rates("write", "read") | .median, .min, .max)] | map(tostring) | join(" ")]
     | select(. != []) | [$name | tojson] + . | join("\n")]
  | join("\n\n\n");
