// How a move tells its user what it is doing, and learns that the user wants it to stop. The
// command owns it. Not thread-safe.
#pragma once

#include <cstdint>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace alphafs::adopt {

class Reporter {
 public:
  virtual ~Reporter() = default;

  // Shows one sentence.
  virtual void Say(absl::string_view sentence) = 0;
  // Puts a question of yes or no. False if there is nobody to ask.
  virtual bool Ask(absl::string_view question) = 0;
  // Shows progress; a `total` of 0 is not known. Gives EINTR, once, when the user wants to stop.
  virtual absl::Status Advance(absl::string_view label, uint64_t done, uint64_t total) = 0;
};

// Counts the work of one pass over a tree. It borrows the reporter.
class Meter {
 public:
  Meter(Reporter& reporter, const char* label, uint64_t total = 0)
      : reporter_(reporter), label_(label), total_(total) {}

  absl::Status Add(uint64_t work) { return reporter_.Advance(label_, done_ += work, total_); }

 private:
  Reporter& reporter_;
  const char* const label_;
  const uint64_t total_;
  uint64_t done_ = 0;
};

}  // namespace alphafs::adopt
