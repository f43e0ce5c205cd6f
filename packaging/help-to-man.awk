# Turns a program's --help into the man page `name`. The help has a usage line, which indented lines
# continue; then prose, whose first sentence sums it up; then tables under headings such as
# "Options:", whose rows are indented by two and have two blanks between term and text.

function escaped(text) {
  gsub(/\\/, "\\\\e", text)
  gsub(/-/, "\\-", text)
  while (match(text, /`[^`]*`/)) {
    text = substr(text, 1, RSTART - 1) "\\fB" substr(text, RSTART + 1, RLENGTH - 2) "\\fR" \
      substr(text, RSTART + RLENGTH)
  }
  return "\\&" text
}

function trimmed(text) {
  sub(/^ +/, "", text)
  sub(/ +$/, "", text)
  return text
}

function add(line) { body = body line "\n" }

function add_heading(title, remark) {
  remark = title
  sub(/ *[(:].*/, "", title)
  heading = toupper(title)
  add(".SH " heading)
  if (match(remark, /\(.*\)/)) add(escaped(substr(remark, RSTART, RLENGTH)))
}

function add_row(row, gap, term) {
  gap = index(row "  ", "  ")
  term = substr(row, 1, gap - 1)
  if (sub(/ \[ --/, ", --", term)) sub(/ \]/, "", term)
  add(".TP\n\\fB" escaped(term) "\\fR")
  if (gap < length(row)) add(escaped(trimmed(substr(row, gap))))
  if (heading == "COMMANDS") related = related ",\n.BR " name "\\-" term " (1)"
}

NR == 1 { sub(/^[Uu]sage:/, "      "); in_usage = 1; first_word = $1 }
in_usage && NR > 1 && /^ / && $1 == first_word { synopsis = synopsis ".br\n" }
in_usage && /^ / { synopsis = synopsis escaped(trimmed($0)) "\n"; next }
{ in_usage = 0 }

/^$/ { after_blank = 1; next }
after_blank && /^[A-Z][a-z]+( [a-z]+)?( \(.*\))?:$/ { add_heading($0); after_blank = 0; next }
heading != "" && /^  [^ ]/ { add_row(trimmed($0)); after_blank = 0; next }
heading == "" && /^ / { add((after_blank ? ".IP" : ".br") "\n" escaped(trimmed($0))); after_blank = 0; next }
{
  if (after_blank && body != "") add(".PP")
  after_blank = 0
  add(escaped(trimmed($0)))
  if (heading == "") prose = prose trimmed($0) " "
}

END {
  sub(/\. .*/, "", prose)
  if (synopsis == "" || prose == "") {
    print "the help of " name " lacks a usage line or a description" >"/dev/stderr"
    exit 1
  }
  print ".TH " toupper(name) " 1 \"\" \"" version "\" \"Clusterfile\"\n.nh\n.ad l"
  print ".SH NAME\n" name " \\- " escaped(tolower(substr(prose, 1, 1)) substr(prose, 2))
  printf ".SH SYNOPSIS\n%s.SH DESCRIPTION\n%s", synopsis, body
  print ".SH SEE ALSO\n.BR " (name == "clf" ? "clfd" : "clf") " (1)" related
  print ".PP\nThe manual is in\n.I share/doc/clf/docs\nunder the prefix where clf is installed."
}
