// The files of the map, stored inside a format 2 volume: one flat directory of tables and small
// files. ftl/format/root.h has the terms.
//
// Changes to the directory are made in memory. Commit makes all of them durable with one switch of
// the root, so a crash leaves the directory as it was at one instant. The store never asks for more
// space; its owner gives it pairs of segments ahead of need.
//
// Thread-safe. It knows nothing of the log, and takes none of the log's locks.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/device/counting_device.h"
#include "ftl/store/root_slots.h"
#include "ftl/store/table.h"

namespace alphafs {

class MapStore {
 public:
  // The bytes of a small file, or a table.
  using File = std::variant<std::string, std::shared_ptr<const Table>>;
  using Directory = std::map<std::string, File>;

  // Durably writes the root of an empty directory in `pairs`, whatever was there before.
  static absl::StatusOr<std::unique_ptr<MapStore>> Create(Device& device, const Superblock& volume,
                                                          std::vector<SegmentPair> pairs);
  // Writes nothing until StartWriting.
  static absl::StatusOr<std::unique_ptr<MapStore>> Open(Device& device, const Superblock& volume);
  // Mends the copies of the root, and from now on each bad copy of a block that is met. What an
  // earlier process wrote has to be durable.
  absl::Status StartWriting();

  // Runs `use` on the directory while nothing else can. It must not call the store.
  template <typename Use>
  auto WithDirectory(Use use) {
    MutexLock lock(directory_mutex_);
    return use(directory_);
  }
  // An empty table, for the caller to fill and then put in the directory.
  std::shared_ptr<Table> NewTable();
  // Makes the directory durable. `prune` gets a copy of it, and removes what need not be kept.
  absl::Status Commit(absl::FunctionRef<void(Directory&)> prune);

  // Space, in the bytes that tables can hold.

  const Geometry& geometry() const { return geometry_; }
  std::vector<SegmentPair> pairs() const { return mirror_.pairs(); }
  uint64_t capacity() const { return allocator_.blocks() * kMapBlockPayload; }
  // A deleted table counts until it has no reader and the durable root no longer names it.
  uint64_t used_bytes() const { return allocator_.used_blocks() * kMapBlockPayload; }
  // The least capacity that has all the blocks in use.
  uint64_t used_end() const { return allocator_.used_end() * kMapBlockPayload; }
  // These two are durable when they return, and commit no change to the directory.
  absl::Status AddPair(SegmentPair pair);
  // Gives up the pairs that are not needed for `bytes` of capacity, which is at least used_end().
  // No table may be written meanwhile.
  absl::StatusOr<std::vector<SegmentPair>> ShrinkTo(uint64_t bytes);

  // Returns the durable root, and keeps its tables until they are released. The compactor releases
  // them itself if it needs their room.
  Root KeepForBackup();
  bool IsKeptForBackup();
  void ReleaseFromBackup();

  // Reads every copy of the root and of the tables' blocks.
  MapDamage Scrub();
  // Scrubs if a bad copy has been met since the last time, as damage seldom comes alone.
  void ScrubIfSuspect();
  uint64_t mended_blocks() const { return mirror_.mended_blocks(); }
  uint64_t bytes_written() const { return device_.counts().written_bytes; }

 private:
  MapStore(Device& device, const Superblock& volume);

  void SetPairs(std::vector<SegmentPair> pairs);
  Directory CopyOfDirectory();
  absl::Status SwitchRoot(Directory directory, std::vector<SegmentPair> pairs)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(root_mutex_);

  const Geometry geometry_;
  CountingDevice device_;
  Mirror mirror_;
  BlockAllocator allocator_;
  std::atomic<uint64_t> mended_at_scrub_ = 0;

  Mutex root_mutex_;  // Held across I/O.
  RootSlots slots_ ABSL_GUARDED_BY(root_mutex_);
  Root root_ ABSL_GUARDED_BY(root_mutex_);
  Directory durable_ ABSL_GUARDED_BY(root_mutex_);  // What `root_` names.
  std::optional<Directory> in_backup_ ABSL_GUARDED_BY(root_mutex_);
  // After a failed switch, either root may be the one on the device.
  absl::Status failure_ ABSL_GUARDED_BY(root_mutex_);
  Directory maybe_durable_ ABSL_GUARDED_BY(root_mutex_);

  Mutex directory_mutex_;
  Directory directory_ ABSL_GUARDED_BY(directory_mutex_);
};

// The table bytes that one pair of segments holds, and how many pairs it takes to hold `bytes`.
uint64_t CapacityOfPair(const Geometry& geometry);
size_t PairsFor(const Geometry& geometry, uint64_t bytes);

}  // namespace alphafs
