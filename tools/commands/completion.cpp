// `clf completion`. The shell passes the line back to `clf`, which answers from its Commands.
#include <fmt/core.h>
#include <unistd.h>
#include <wordexp.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <sstream>

#include "base/text.hpp"
#include "storage_service/client/client.hpp"
#include "tools/commands/commands.hpp"
#include "tools/copy/paths.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Tells the script to complete local file names.
constexpr int local_files_status = 3;
constexpr unsigned timeout_seconds = 2;
constexpr auto shells = std::to_array<std::string_view>({"bash", "zsh"});

constexpr std::string_view bash_script = R"sh(# Completes the clf command in bash.
_clf() {
  local endings ending
  COMPREPLY=()
  endings=$(command "${1/#\~\//$HOME/}" completion --line="${COMP_LINE:0:COMP_POINT}" 2>/dev/null)
  case $? in
    0) ;;
    3) compopt -o default; return ;;
    *) return ;;
  esac
  while IFS= read -r ending; do
    if [[ $ending ]]; then COMPREPLY+=("$2${ending#+}"); fi
  done <<<"$endings"
  if [[ ${COMPREPLY[0]-} == */ ]]; then compopt -o nospace; fi
}
complete -F _clf clf
)sh";

constexpr std::string_view zsh_script = R"sh(#compdef clf
_clf() {
  local endings ending result=1
  endings=$(command ${(Q)words[1]/#\~\//$HOME/} completion \
    --line="${words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)
  if (( $? == 3 )); then
    compset -P '--*='
    _files
    return
  fi
  for ending in ${(f)endings}; do
    if [[ $ending == */ ]]; then
      compadd -Q -S '' -- "$PREFIX${ending#+}" && result=0
    else
      compadd -Q -- "$PREFIX${ending#+}" && result=0
    fi
  done
  return result
}
if [[ $funcstack[1] == _clf ]]; then _clf; else compdef _clf clf; fi
)sh";

struct Word {
  std::string typed;
  std::string text;  // Without quotes and backslashes.
};

// A command line up to the cursor, which is at the end of the last word.
struct Line {
  std::vector<Word> words{1};
  char open_quote = 0;
};

Line split(std::string_view text) {
  Line line;
  for (size_t at = 0; at < text.size(); ++at) {
    const char letter = text[at];
    Word& word = line.words.back();
    if (line.open_quote == 0 && (letter == ' ' || letter == '\t' || letter == '\n')) {
      if (!word.typed.empty()) line.words.emplace_back();
      continue;
    }
    word.typed += letter;
    const std::string_view next = text.substr(at + 1, 1);
    if (letter == '\\' &&
        (line.open_quote == 0 || (line.open_quote == '"' && next.find_first_of("\"\\$`") == 0))) {
      word.typed += next;
      word.text += next;
      ++at;
    } else if (line.open_quote == 0 ? letter == '"' || letter == '\'' : letter == line.open_quote) {
      line.open_quote = line.open_quote == 0 ? letter : '\0';
    } else {
      word.text += letter;
    }
  }
  return line;
}

// What must be typed to add `text` to a word.
std::string escaped(std::string_view text, char open_quote) {
  const std::string_view special = open_quote == 0 ? " \"'\\$`!&|;<>()[]{}*?#~^" : "\"\\$`";
  std::string typed;
  for (const char letter : text) {
    if (open_quote == '\'') {
      typed += letter == '\'' ? "'\\''" : std::string(1, letter);
    } else if (open_quote == '"' && letter == '!') {
      typed += R"("\!")";
    } else {
      if (special.find(letter) != std::string_view::npos) typed += '\\';
      typed += letter;
    }
  }
  return typed;
}

// With ~ and variables replaced, but no command run.
std::string expanded(const std::string& typed) {
  wordexp_t words{};
  if (::wordexp(typed.c_str(), &words, WRDE_NOCMD) != 0) return typed;
  const std::unique_ptr<wordexp_t, decltype(&::wordfree)> owner(&words, ::wordfree);
  return words.we_wordc == 1 ? words.we_wordv[0] : typed;
}

std::string long_form(const Option& option) {
  const std::string_view name = option.name;
  return "--" + std::string(name.substr(0, name.find(',')));
}

// The option that `word` is, if it takes a value.
const Option* option_with_value(const Command& command, const std::string& word) {
  for (const Option& option : command.options) {
    const bool is_short = word.size() == 2 && word[0] == '-' &&
                          std::string_view(option.name).ends_with(std::string{',', word[1]});
    if (option.value_name != nullptr && (is_short || word == long_form(option))) return &option;
  }
  return nullptr;
}

// The choices in a help text that opens with a list such as "auto, tcp or ucx".
std::vector<std::string> choices_in(std::string_view help) {
  std::istringstream words{std::string(help)};
  std::vector<std::string> choices;
  std::string word;
  while (words >> word && word.ends_with(',')) choices.push_back(word.substr(0, word.size() - 1));
  choices.push_back(word);
  if (!(words >> word) || word != "or" || !(words >> word)) return {};
  choices.push_back(word.substr(0, word.find_first_of(",;:.")));
  return choices;
}

struct Candidates {
  std::vector<std::string> words;  // Whole words, not yet filtered by what has been typed.
  bool local_files = false;
};

Candidates clf_paths(const Arguments& arguments, const std::string& word, bool bare) {
  if (!has_prefix(word) && (!bare || std::string_view("clf:").starts_with(word)))
    return {{"clf:/"}};
  if (word == "clf:") return {{"clf:/"}};
  // A service that hangs must not hold up the prompt.
  std::signal(SIGALRM, [](int) { ::_exit(EXIT_FAILURE); });
  ::alarm(timeout_seconds);
  const size_t slash = word.rfind('/');
  const std::string directory = word.substr(0, slash != std::string::npos ? slash + 1
                                               : has_prefix(word)         ? word.find(':') + 1
                                                                          : 0);
  const std::string path = "/" + without_prefix(directory);
  Client client(chosen_config_path(arguments));
  Candidates candidates;
  for (const DirectoryEntry& entry : client.list(path)) {
    const std::string whole = directory + entry.name;
    const bool hidden = entry.name.starts_with('.') && word == directory;
    if (hidden || !whole.starts_with(word) || shown_message(whole) != whole) continue;
    const Attributes& file = entry.attributes;
    candidates.words.push_back(whole);
    if (file.directory || (file.is_link() && is_directory(client, path + entry.name)))
      candidates.words.back() += '/';
  }
  return candidates;
}

Candidates values_of(const Option& option, const std::string& before) {
  const std::string_view kind = option.value_name;
  Candidates candidates{choices_in(option.help), kind == "DIR" || kind == "FILE" || kind == "PATH"};
  for (std::string& word : candidates.words) word.insert(0, before);
  return candidates;
}

Candidates options_of(const Command& command, const std::string& word) {
  const std::string name = word.substr(0, word.find('='));
  if (const Option* option = option_with_value(command, name); option != nullptr && name != word)
    return values_of(*option, name + "=");
  Candidates candidates{{"--help", "--version"}};
  for (const Option& option : command.options) candidates.words.push_back(long_form(option));
  return candidates;
}

Candidates candidates_for(const Command& command, std::span<const Word> earlier,
                          const std::string& word) {
  Arguments arguments;
  bool options_ended = false;
  for (auto at = earlier.begin(); at != earlier.end() && !options_ended; ++at) {
    constexpr std::string_view joined = "--data=";
    if (at->typed.starts_with(joined))
      arguments.options["data"] = {expanded(at->typed.substr(joined.size()))};
    if (const Option* option = option_with_value(command, at->text)) {
      if (++at == earlier.end()) return values_of(*option, "");
      if (long_form(*option) == "--data") arguments.options["data"] = {expanded(at->typed)};
    } else {
      options_ended =
          at->text == "--" || (command.operands == Operands::program && !at->text.starts_with('-'));
    }
  }
  if (!options_ended && (word.starts_with('-') || command.operands == Operands::none))
    return options_of(command, word);
  const bool only_clf = command.synopsis.find("clf:/") != std::string_view::npos;
  if (only_clf || has_prefix(word)) return clf_paths(arguments, word, only_clf);
  if (command.name == "completion") return {{shells.begin(), shells.end()}};
  return {.local_files = true};
}

// Prints a line for each completion: a plus, since the rest may be empty, and the text to add.
int complete(const std::vector<Command>& commands, const std::string& text) {
  const Line line = split(text);
  const std::string& word = line.words.back().text;
  Candidates candidates;
  if (line.words.size() == 2 && word.starts_with('-')) candidates.words = {"--help", "--version"};
  for (const Command& command : commands) {
    if (line.words.size() == 2) candidates.words.emplace_back(command.name);
    if (line.words.size() > 2 && line.words[1].text == command.name)
      candidates =
          candidates_for(command, std::span(line.words).subspan(2, line.words.size() - 3), word);
  }
  for (const std::string& whole : candidates.words) {
    if (whole.starts_with(word))
      fmt::print("+{}\n", escaped(whole.substr(word.size()), line.open_quote));
  }
  return candidates.local_files ? local_files_status : EXIT_SUCCESS;
}

}  // namespace

Command completion_command(const std::vector<Command>& commands) {
  const auto run = [&commands](const Arguments& arguments) {
    if (arguments.has("line")) return complete(commands, arguments.value("line"));
    if (arguments.operands.size() != 1)
      throw Error(Code::invalid_argument, "name one shell: bash or zsh");

    fmt::print("{}", parse_choice(arguments.operands[0], shells) == 0 ? bash_script : zsh_script);
    return EXIT_SUCCESS;
  };
  return {.name = "completion",
          .synopsis = "bash|zsh",
          .summary = "Print the script with which a shell completes clf's command lines",
          .details = "To load it by hand: source <(clf completion bash)",
          .options = {{"line", "TEXT", "for that script: print the ways in which TEXT can go on"}},
          .operands = Operands::optional,
          .run = run};
}

}  // namespace clf
