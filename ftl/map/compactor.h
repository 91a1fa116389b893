// Decides when the tables of a map in a MapStore are merged, so that the map never runs out of
// space. RocksDB's own compactions are off there, since nothing bounds the space that they take.
//
// The tables form *runs*, each sorted and newer than the next. A checkpoint adds a run. Merging all
// runs, a *full compaction*, leaves only what is live. The compactor keeps this true:
//
//   The store always has room for the output of a full compaction.
//
// When a checkpoint's table would break that, a full compaction comes first. MapBudget sees to it
// that the table then fits.
//
// Thread-safe. A checkpoint can be made while runs are merged, if there is room for both.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/store/map_store.h"

namespace rocksdb {
class DB;
class Status;
}  // namespace rocksdb

namespace alphafs {

class Compactor {
 public:
  using ToStatus = std::function<absl::Status(const rocksdb::Status&)>;

  Compactor(rocksdb::DB& db, MapStore& store, ToStatus to_status);

  // Runs `flush`, which writes a table of up to `table_bytes`, and commits the store. `live_bytes`
  // is what a full compaction would leave of the map afterwards, if that is known.
  absl::Status Checkpoint(uint64_t table_bytes, std::optional<uint64_t> live_bytes,
                          absl::FunctionRef<absl::Status()> flush) ABSL_LOCKS_EXCLUDED(mutex_);
  // Merges runs if there are many, or if the next checkpoints would have to.
  absl::Status MergeIfDue() ABSL_LOCKS_EXCLUDED(mutex_);
  // Moves the tables out of the way and takes pairs from the store, until it has about `bytes` of
  // capacity. Returns those pairs.
  absl::StatusOr<std::vector<SegmentPair>> ShrinkTo(uint64_t bytes) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  struct Merge {
    std::vector<std::string> inputs;
    uint64_t input_bytes = 0;
    size_t runs = 0;
    int output_level = 0;
    bool is_full = false;
  };

  // The newest runs, as far as they are of similar size, or else all.
  Merge PlanMerge(bool full) const;
  absl::Status RunMerge(const Merge& merge) const;
  // Frees the inputs of earlier merges, unless there is room for `bytes` more without that.
  absl::Status FreeOldTablesFor(uint64_t bytes);
  // No other merge may be running.
  absl::Status CompactFully() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Whether the store has room for `bytes` more than it holds now.
  bool Fits(uint64_t bytes) const;
  absl::Status MakeRoom(uint64_t table_bytes, uint64_t live_bytes, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  rocksdb::DB& db_;
  MapStore& store_;
  const ToStatus to_status_;

  Mutex mutex_;  // Held across I/O, except that of MergeIfDue.
  CondVar merge_ended_;
  uint64_t live_bytes_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_table_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  // While MergeIfDue is at work: the most that the store holds apart from the merge's output, and
  // the most that this output takes.
  struct Running {
    uint64_t other_bytes = 0;
    uint64_t output_bytes = 0;
  };
  std::optional<Running> running_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
