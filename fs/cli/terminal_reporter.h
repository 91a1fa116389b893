// The Reporter of `adopt` and `release`: sentences on standard output, and progress and questions
// on a terminal. While it lives, the first SIGINT, SIGTERM or SIGHUP only asks the move to stop, so
// that it can be taken back. There can be one at a time. Not thread-safe.
#pragma once

#include "fs/adopt/reporter.h"
#include "fs/cli/progress.h"

namespace alphafs {

class TerminalReporter final : public adopt::Reporter {
 public:
  TerminalReporter();
  ~TerminalReporter() override;

  void Say(absl::string_view sentence) override;
  bool Ask(absl::string_view question) override;
  absl::Status Advance(absl::string_view label, uint64_t done, uint64_t total) override;

 private:
  Progress progress_;
};

}  // namespace alphafs
