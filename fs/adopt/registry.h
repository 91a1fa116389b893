// The records of one user's adoptions, and the lock that lets one command at a time change them.
// They are in /var/lib/alphafs for root, and in ~/.local/share/alphafs for others. The command owns
// the object, and holds the lock for as long as it lives. Not thread-safe.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/adopt/record.h"
#include "fs/adopt/reporter.h"
#include "ftl/base/unique_fd.h"

namespace alphafs::adopt {

class Registry {
 public:
  // Waits for any other command, and for the programs that a killed one had started.
  static absl::StatusOr<Registry> Lock(Reporter& reporter);
  // The records, without the lock. One that cannot be read is left out with a warning.
  static absl::StatusOr<std::vector<Record>> Peek();

  Registry(Registry&&) = default;
  // Removes the registry's folder if it is empty.
  ~Registry();

  const std::string& folder() const { return folder_; }
  // As they were when the lock was taken.
  const std::vector<Record>& records() const { return records_; }
  std::optional<Record> Find(const std::string& directory) const;

  // A record for `directory` that is not saved yet, with a name and an id of its own.
  Record NewRecord(const std::string& directory) const;

 private:
  Registry() = default;

  std::string folder_;
  UniqueFd lock_;
  std::vector<Record> records_;
};

}  // namespace alphafs::adopt
