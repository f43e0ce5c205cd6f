// `clf fsck`: checks a running service's catalog against its servers.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "storage_service/client/check.hpp"
#include "tools/commands/commands.hpp"
#include "tools/terminal/json_output.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// In the order of Finding::Kind.
constexpr auto kind_names =
    std::to_array({"catalog", "unreachable", "missing", "lost_writes", "unfinished", "orphan"});

void print_as_json(const CheckResult& result) {
  Json findings = Json::array();
  for (const Finding& finding : result.findings) {
    Json entry{{"kind", kind_names.at(static_cast<size_t>(finding.kind))}};
    if (!finding.path.empty()) put_name(entry, "path", "clf:" + finding.path);
    if (finding.server >= 0) entry["server"] = finding.server;
    entry["message"] = finding.text;
    entry["repaired"] = finding.repaired;
    findings.push_back(std::move(entry));
  }
  print_json({{"files", result.files}, {"subfiles", result.subfiles}, {"findings", findings}});
}

void print_as_text(const CheckResult& result, int64_t left) {
  for (const Finding& finding : result.findings) {
    if (!finding.path.empty()) fmt::print("{}: ", shown_name("clf:" + finding.path));
    const std::string subject = finding.server < 0 ? "the catalog is damaged"
                                                   : fmt::format("I/O server {}", finding.server);
    fmt::print("{}{}: {}{}\n", subject,
               finding.kind == Finding::Kind::unreachable ? " was not checked" : "",
               shown_message(finding.text), finding.repaired ? "; removed" : "");
  }
  fmt::print("files: {}, subfiles: {}, repaired: {}, not repaired: {}\n", result.files,
             result.subfiles, std::ssize(result.findings) - left, left);
}

int fsck(const Arguments& arguments) {
  Client client(chosen_config_path(arguments));
  const CheckResult result = check_store(client, !arguments.has("dry-run"));
  const int64_t left = std::ranges::count(result.findings, false, &Finding::repaired);
  arguments.has("json") ? print_as_json(result) : print_as_text(result, left);
  return left == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace

Command fsck_command() {
  return {.name = "fsck",
          .synopsis = "[--data DIR] [--dry-run] [--json]",
          .summary = "Check the stored files, and remove data that belongs to none",
          .details =
              "The service must be running, and jobs may go on. Files that lack a subfile, have\n"
              "had a failed sync or are stuck in a truncation are reported.\n"
              "The exit status is 1 if anything is left to repair.",
          .options = {service_option, {"dry-run,n", nullptr, "only report"}, json_option},
          .run = fsck};
}

}  // namespace clf
