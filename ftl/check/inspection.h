// One pass of the checker over an open volume: what it has found so far, and whether it may mend
// it. Checking and repairing are the same code, so that they cannot disagree. Not thread-safe.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "ftl/ftl.h"

namespace alphafs {

struct Problem {
  std::string fault;
  std::string remedy;  // What a repair does about it.
};

// The first problems that were found, and how many there were in all.
struct Problems {
  static constexpr size_t kMaxListed = 1000;

  void Add(Problem problem);
  // For something that is gone for good, which is listed however many problems there are.
  void AddLoss(Problem problem);

  std::vector<Problem> listed;
  uint64_t count = 0;
};

// A `total` of 0 means that it is not known.
using CheckProgress = std::function<void(absl::string_view stage, uint64_t done, uint64_t total)>;

class Inspection {
 public:
  enum class Mode : uint8_t { kCheck, kRepair };

  // The three references have to outlive this.
  Inspection(Ftl& ftl, Mode mode, Problems& problems, const CheckProgress& progress)
      : ftl_(ftl), mode_(mode), problems_(problems), progress_(progress) {}

  Ftl& ftl() const { return ftl_; }
  bool repairs() const { return mode_ == Mode::kRepair; }

  void Note(std::string fault, std::string remedy);
  // Logs a new value for `key`, or its deletion, if this is a repair.
  absl::Status Mend(absl::string_view key, std::optional<absl::string_view> value);
  // Notes a fault for which deleting `key` is the remedy.
  absl::Status Discard(absl::string_view key, std::string fault);

  void Report(absl::string_view stage, uint64_t done, uint64_t total) const;
  // Visits the keys that start with `letter` in order, holding only a few at a time.
  absl::Status ForEachKey(char letter, absl::string_view stage,
                          absl::FunctionRef<absl::Status(const KeyValue&)> visit) const;

 private:
  Ftl& ftl_;
  const Mode mode_;
  Problems& problems_;
  const CheckProgress& progress_;
};

// "inode 17".
std::string Describe(Ino ino);
// The inode of a key that is a letter and an inode's number, and nothing else.
std::optional<Ino> SoleInoOf(absl::string_view key);

}  // namespace alphafs
