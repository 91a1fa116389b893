// Making a volume.
#include <algorithm>
#include <cstring>
#include <ctime>
#include <memory>
#include <vector>

#include "ftl/base/random.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/format/checkpoint.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"
#include "ftl/state/map_budget.h"
#include "ftl/state/segment_table.h"
#include "ftl/store/map_store.h"

namespace alphafs {
namespace {

// A little more than small syncs log from one checkpoint to the next.
constexpr uint64_t kMaxZeroedBytes = 32 * kMiB;

Uuid RandomUuid() {
  const uint64_t halves[] = {SecureRandom(), SecureRandom()};
  Uuid uuid;
  std::memcpy(uuid.data(), halves, uuid.size());
  uuid[6] = static_cast<char>((uuid[6] & 0x0f) | 0x40);  // Version 4.
  uuid[8] = static_cast<char>((uuid[8] & 0x3f) | 0x80);
  return uuid;
}

LogPosition FirstPosition(const Geometry& geometry) {
  LogPosition position;
  uint32_t segment = geometry.first_segment();
  for (Address& head : position.heads) head = geometry.Start(SegmentId{segment++});
  position.spare = SegmentId{segment};
  return position;
}

// Writes zeros to the segments that users' changes will fill first, so that small syncs find blocks
// that the host has stored before; see ZeroPadding. Returns how many bytes that was.
absl::StatusOr<uint64_t> ZeroFirstSegments(Device& device, SegmentTable& table) {
  const Geometry& geometry = table.geometry();
  const LogPosition& position = table.position();
  const uint32_t count = std::min(kMaxZeroedBytes, geometry.size / 32) / geometry.segment_size;
  const Buffer zeros = Buffer::Zeros(geometry.segment_size);
  for (uint32_t i = 0; i < count; ++i) {
    const SegmentId id = i == 0 ? geometry.SegmentOf(position.heads[kUserStream])
                                : SegmentId{static_cast<uint32_t>(position.spare) + i - 1};
    RETURN_IF_ERROR(
        device.Write(Offset(geometry.Start(id)), {zeros.view().substr(0, geometry.segment_size)}));
    table.NoteZeroed(id);
  }
  return uint64_t{count} * geometry.segment_size;
}

absl::StatusOr<std::unique_ptr<MapStore>> MakeStore(Device& device, const Superblock& superblock,
                                                    SegmentTable& table) {
  table.NoteMapSegments({});
  table.FindFreeSegments();
  const Geometry& geometry = superblock.geometry;
  std::vector<SegmentPair> pairs(PairsFor(geometry, MapBudget::CapacityFor(geometry, 0)));
  for (SegmentPair& pair : pairs) pair = table.TakePairForMap();
  return MapStore::Create(device, superblock, std::move(pairs));
}

}  // namespace

absl::Status Ftl::Format(const Storage& storage, const FormatOptions& options) {
  Device& device = *storage.device;
  Superblock superblock{.compatible_features = options.on_card ? kOnCardFeature : 0,
                        .uuid = RandomUuid(),
                        .salt = SecureRandom(),
                        .created = time(nullptr),
                        .label = options.label};
  RETURN_IF_ERROR(CheckLabel(superblock.label));
  ASSIGN_OR_RETURN(superblock.geometry, Geometry::Choose(device.size(), options.page_size,
                                                         options.segment_size, options.version));
  // The new superblocks are written last, so until then the device passes for no volume.
  RETURN_IF_ERROR(EraseSuperblocks(device));

  alphafs::Checkpoint checkpoint{
      .closed = true, .position = FirstPosition(superblock.geometry), .lifetime_bytes = 0};
  SegmentTable table(superblock.geometry, checkpoint.position);
  if (device.first_write_is_costly()) {
    ASSIGN_OR_RETURN(checkpoint.lifetime_bytes, ZeroFirstSegments(device, table));
  }
  std::unique_ptr<MapStore> store;
  if (superblock.geometry.holds_map()) {
    ASSIGN_OR_RETURN(store, MakeStore(device, superblock, table));
  }
  constexpr auto kCreate = Database::Mode::kCreate;
  ASSIGN_OR_RETURN(const auto database,
                   store ? Database::Open(*store, kCreate) : Database::Open(storage, kCreate));
  Database::Batch batch;
  table.Save(batch);
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(superblock, checkpoint));
  RETURN_IF_ERROR(database->Commit(batch));
  return WriteSuperblock(device, superblock);
}

}  // namespace alphafs
