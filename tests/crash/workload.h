// Random operations of every kind, done to a filesystem and to its model alike. Not thread-safe.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/core/files.h"
#include "tests/crash/model.h"
#include "tests/support/sim_volume.h"

namespace alphafs::test {

class Workload {
 public:
  struct Mix {
    uint64_t full_percent = 50;  // It deletes once the volume is this full.
    uint64_t sync_weight = 10;   // The other operations weigh about 100 together.
  };

  // `device` is where the filesystem's log lies; some files are given copies of it.
  Workload(Filesystem& filesystem, SimDevice& device, Model& model, uint64_t seed, Mix mix)
      : filesystem_(filesystem), device_(device), model_(model), dice_(seed), mix_(mix) {}

  // Does one operation. Refusals that are in order, such as ENOSPC on a full volume, are no error.
  // The model then allows all that a crash during the operation could leave.
  absl::Status Step();
  // Holds the model to what the last operation promised by returning.
  void TakePromise();
  // Reads every file that has a name, and compares it with the model.
  absl::Status ReadAll();

 private:
  using Entry = Namespace::Entry;
  using FileOperation = absl::Status (Workload::*)(Ino, OpenFile&);
  struct Promise {
    std::optional<Ino> ino;
    int64_t modified_ns = 0;
  };

  absl::Status Choose();
  absl::Status With(Ino ino, FileOperation operation);
  // Does `operation` to some file, which may have no name.
  absl::Status WithAny(FileOperation operation);

  absl::Status Append(Ino ino, OpenFile& file);
  absl::Status Overwrite(Ino ino, OpenFile& file);
  absl::Status Scatter(Ino ino, OpenFile& file);
  absl::Status CopyTheLog(Ino ino, OpenFile& file);
  absl::Status Truncate(Ino ino, OpenFile& file);
  absl::Status Allocate(Ino ino, OpenFile& file);
  absl::Status Read(Ino ino, OpenFile& file);
  absl::Status Sync(Ino ino, OpenFile& file);
  absl::Status WriteAndSync(Ino ino, OpenFile& file);
  absl::Status Write(Ino ino, OpenFile& file, uint64_t offset, absl::string_view bytes);
  absl::Status Reshape(Ino ino, OpenFile& file, const std::string& after, Model::Change change,
                       const absl::Status& outcome);

  absl::StatusOr<Ino> Create(const Entry& entry, mode_t type);
  absl::Status CreateAny();
  absl::Status Remove();
  absl::Status Link();
  absl::Status Rename(const Entry& from, const Entry& to, bool exchange);
  absl::Status RenameAndWhiteOut(const Entry& from, const Entry& to);
  absl::Status RenameAny();
  absl::Status ReplaceByRename();
  absl::Status SetAttribute();
  absl::Status SetFlags(Ino ino, InodeFlags flags);
  // Protects the file for a moment, and leaves it with other flags.
  absl::Status ProtectAndRelease(Ino ino);
  absl::Status HoldOrRelease();
  absl::Status Maintain();

  std::vector<Ino> Named(mode_t type) const;
  // Nothing in an empty volume.
  std::optional<Entry> OldEntry();
  Entry AnyEntry();
  uint64_t SomeOffset(uint64_t most);
  std::string SomeBytes();

  Filesystem& filesystem_;
  SimDevice& device_;
  Model& model_;
  Dice dice_;
  const Mix mix_;
  std::vector<std::pair<Ino, OpenFile*>> held_;  // These outlive their names.
  std::optional<Promise> promise_;
};

}  // namespace alphafs::test
