#include "fs/cli/terminal_reporter.h"

#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

std::atomic<bool> move_is_to_stop = false;

}  // namespace

TerminalReporter::TerminalReporter() {
  struct sigaction stop{};
  stop.sa_flags = static_cast<int>(SA_RESETHAND);
  stop.sa_handler = [](int) { move_is_to_stop = true; };
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) {
    // As under nohup, a signal that is ignored stays so.
    if (std::signal(signal, SIG_IGN) != SIG_IGN) sigaction(signal, &stop, nullptr);
  }
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGIO, SIG_IGN);
  SetLogSink([this](Severity, absl::string_view message) {
    progress_.Erase();
    absl::FPrintF(stderr, "alphafs: %s\n", message);
  });
}

TerminalReporter::~TerminalReporter() { SetLogSink({}); }

void TerminalReporter::Say(absl::string_view sentence) {
  progress_.Erase();
  // A reader that has gone is no reason to stop a move.
  Print(absl::StrCat(sentence, "\n")).IgnoreError();
}

bool TerminalReporter::Ask(absl::string_view question) {
  if (isatty(STDIN_FILENO) == 0 || isatty(STDERR_FILENO) == 0) return false;
  progress_.Erase();
  absl::FPrintF(stderr, "%s [Y/n] ", question);
  char line[64];
  if (std::fgets(line, sizeof line, stdin) == nullptr) {
    absl::FPrintF(stderr, "\n");
    return false;
  }
  const std::string answer = absl::AsciiStrToLower(absl::StripAsciiWhitespace(line));
  return answer.empty() || answer == "y" || answer == "yes";
}

absl::Status TerminalReporter::Advance(absl::string_view label, uint64_t done, uint64_t total) {
  if (move_is_to_stop.exchange(false)) return Error(EINTR, "interrupted", "nothing is lost");
  progress_.Update(label, done, total);
  return absl::OkStatus();
}

}  // namespace alphafs
