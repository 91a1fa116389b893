#include "ftl/map/compactor.h"

#include <rocksdb/db.h>
#include <rocksdb/metadata.h>

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/map/store_file_system.h"

namespace alphafs {
namespace {

// A checkpoint's run lies in level 0, and each deeper level is one run.
constexpr size_t kNewRunsWorthMerging = 4;
// An older run joins a merge unless it is this many times as large as the newer ones together.
constexpr uint64_t kMaxRunRatio = 2;
// Tables stay few, since the root lists them all.
constexpr uint64_t kMinTableSizeLimit = 16 * kMiB;
constexpr uint64_t kVolumeBytesPerTableByte = 1024;

// A template, since the call has a parameter before RocksDB 9, and from 8.9 on no default for it.
template <typename Db>
rocksdb::Status EnableFileDeletions(Db& db) {
  if constexpr (requires { db.EnableFileDeletions(true); }) {
    return db.EnableFileDeletions(/*force=*/true);
  } else {
    return db.EnableFileDeletions();
  }
}

bool HoldsAny(MapStore& store, const std::vector<std::string>& paths) {
  return store.WithDirectory([&](const MapStore::Directory& directory) {
    return std::ranges::any_of(
        paths, [&](const std::string& path) { return directory.contains(BaseName(path)); });
  });
}

}  // namespace

Compactor::Compactor(rocksdb::DB& db, MapStore& store, ToStatus to_status)
    : db_(db), store_(store), to_status_(std::move(to_status)), live_bytes_(store.used_bytes()) {}

Compactor::Merge Compactor::PlanMerge(bool full) const {
  rocksdb::ColumnFamilyMetaData tables;
  db_.GetColumnFamilyMetaData(&tables);
  Merge merge{.output_level = tables.levels.back().level, .is_full = true};
  int last_merged = 0;
  for (const rocksdb::LevelMetaData& level : tables.levels) {
    if (level.files.empty()) continue;
    // The output needs a level of its own above the runs that stay.
    if (!full && level.level > 1 && level.size > kMaxRunRatio * merge.input_bytes) {
      merge.output_level = last_merged > 0 ? last_merged : level.level - 1;
      merge.is_full = false;
      break;
    }
    for (const rocksdb::SstFileMetaData& file : level.files) merge.inputs.push_back(file.name);
    merge.input_bytes += level.size;
    merge.runs += level.level == 0 ? level.files.size() : 1;
    last_merged = level.level;
  }
  return merge;
}

absl::Status Compactor::RunMerge(const Merge& merge) const {
  if (merge.inputs.empty()) return absl::OkStatus();
  rocksdb::CompactionOptions options;
  options.compression = rocksdb::kLZ4Compression;
  options.output_file_size_limit =
      std::max(kMinTableSizeLimit, store_.geometry().size / kVolumeBytesPerTableByte);
  RETURN_IF_ERROR(to_status_(db_.CompactFiles(options, merge.inputs, merge.output_level)));
  // A lookup that was under way keeps the inputs, and RocksDB does not delete them when it ends.
  // Allowing deletions anew makes it look.
  while (HoldsAny(store_, merge.inputs)) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    RETURN_IF_ERROR(to_status_(db_.DisableFileDeletions()));
    RETURN_IF_ERROR(to_status_(EnableFileDeletions(db_)));
  }
  return absl::OkStatus();
}

absl::Status Compactor::FreeOldTablesFor(uint64_t bytes) {
  if (!Fits(bytes)) RETURN_IF_ERROR(CommitFiles(store_));
  if (!Fits(bytes)) store_.ReleaseFromBackup();
  return absl::OkStatus();
}

absl::Status Compactor::CompactFully() {
  RETURN_IF_ERROR(RunMerge(PlanMerge(/*full=*/true)));
  return CommitFiles(store_);
}

bool Compactor::Fits(uint64_t bytes) const {
  return store_.used_bytes() + bytes <= store_.capacity();
}

absl::Status Compactor::MakeRoom(uint64_t table_bytes, uint64_t live_bytes, MutexLock& lock) {
  while (running_) {
    const uint64_t others = running_->other_bytes + table_bytes;
    if (others + std::max(running_->output_bytes, live_bytes) <= store_.capacity()) {
      running_->other_bytes = others;
      return absl::OkStatus();
    }
    merge_ended_.Wait(lock);
  }
  const uint64_t wanted = table_bytes + live_bytes;
  RETURN_IF_ERROR(FreeOldTablesFor(wanted));
  if (Fits(wanted)) return absl::OkStatus();
  RETURN_IF_ERROR(CompactFully());
  return FreeOldTablesFor(wanted);
}

absl::Status Compactor::Checkpoint(uint64_t table_bytes, std::optional<uint64_t> live_bytes,
                                   absl::FunctionRef<absl::Status()> flush) {
  MutexLock lock(mutex_);
  const uint64_t live = live_bytes.value_or(live_bytes_ + table_bytes);
  RETURN_IF_ERROR(MakeRoom(table_bytes, live, lock));
  RETURN_IF_ERROR(flush());
  live_bytes_ = live;
  last_table_bytes_ = table_bytes;
  return CommitFiles(store_);
}

absl::Status Compactor::MergeIfDue() {
  MutexLock lock(mutex_);
  if (running_) return absl::OkStatus();
  std::string new_runs;
  db_.GetProperty("rocksdb.num-files-at-level0", &new_runs);
  if (new_runs == "0") return absl::OkStatus();
  Merge merge = PlanMerge(/*full=*/false);
  const bool crowded = !Fits(2 * last_table_bytes_ + live_bytes_);
  if (!crowded && std::stoul(new_runs) < kNewRunsWorthMerging) return absl::OkStatus();
  // The output of a partial merge may be as large as its inputs, and those stay until a commit.
  if (crowded || !Fits(merge.input_bytes + live_bytes_)) merge = PlanMerge(/*full=*/true);
  if (merge.runs < 2) return absl::OkStatus();

  const uint64_t output_bytes = merge.is_full ? live_bytes_ : merge.input_bytes;
  running_ = Running{.other_bytes = store_.used_bytes(), .output_bytes = output_bytes};
  absl::Status status;
  {
    MutexUnlock unlock(mutex_, lock);
    status = RunMerge(merge);
  }
  running_.reset();
  merge_ended_.NotifyAll();
  RETURN_IF_ERROR(status);
  // Most often the next checkpoint can commit the merge, which saves two flushes.
  return FreeOldTablesFor(live_bytes_);
}

absl::StatusOr<std::vector<SegmentPair>> Compactor::ShrinkTo(uint64_t bytes) {
  MutexLock lock(mutex_);
  while (running_) merge_ended_.Wait(lock);
  bytes = PairsFor(store_.geometry(), bytes) * CapacityOfPair(store_.geometry());
  const auto needed = [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return std::max(store_.used_end(), store_.used_bytes() + live_bytes_);
  };
  RETURN_IF_ERROR(CommitFiles(store_));
  if (needed() > bytes) store_.ReleaseFromBackup();
  // The first compaction's output has to go around the old tables. The second starts at the front.
  for (int round = 0; round < 2 && needed() > bytes; ++round) RETURN_IF_ERROR(CompactFully());
  return store_.ShrinkTo(std::max(bytes, needed()));
}

}  // namespace alphafs
