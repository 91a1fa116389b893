#include "ftl/store/map_store.h"

#include <utility>

#include "ftl/base/random.h"
#include "ftl/base/status.h"

namespace alphafs {

uint64_t CapacityOfPair(const Geometry& geometry) {
  return geometry.segment_size / kBlockSize * kMapBlockPayload;
}

size_t PairsFor(const Geometry& geometry, uint64_t bytes) {
  return RoundUp(bytes, CapacityOfPair(geometry)) / CapacityOfPair(geometry);
}

MapStore::MapStore(Device& device, const Superblock& volume)
    : geometry_(volume.geometry),
      device_(device),
      mirror_(device_, geometry_),
      slots_(device_, volume) {}

absl::StatusOr<std::unique_ptr<MapStore>> MapStore::Create(Device& device, const Superblock& volume,
                                                           std::vector<SegmentPair> pairs) {
  std::unique_ptr<MapStore> store(new MapStore(device, volume));
  store->SetPairs(pairs);
  {
    MutexLock lock(store->root_mutex_);
    store->root_.pairs = std::move(pairs);
  }
  RETURN_IF_ERROR(store->StartWriting());
  return store;
}

absl::StatusOr<std::unique_ptr<MapStore>> MapStore::Open(Device& device, const Superblock& volume) {
  std::unique_ptr<MapStore> store(new MapStore(device, volume));
  MutexLock lock(store->root_mutex_);
  ASSIGN_OR_RETURN(store->root_, store->slots_.Load());
  store->SetPairs(store->root_.pairs);
  Directory directory(store->root_.small_files.begin(), store->root_.small_files.end());
  for (const auto& [name, layout] : store->root_.tables) {
    for (const BlockRun run : layout.runs) store->allocator_.Take(run);
    directory[name] = std::make_shared<const Table>(store->mirror_, store->allocator_, layout);
  }
  store->durable_ = directory;
  store->WithDirectory([&](Directory& current) { current = std::move(directory); });
  return store;
}

absl::Status MapStore::StartWriting() {
  MutexLock lock(root_mutex_);
  mirror_.StartMending();
  return slots_.Mend(root_);
}

void MapStore::SetPairs(std::vector<SegmentPair> pairs) {
  const uint64_t blocks = pairs.size() * (geometry_.segment_size / kBlockSize);
  mirror_.set_pairs(std::move(pairs));
  allocator_.Resize(blocks);
}

std::shared_ptr<Table> MapStore::NewTable() {
  return std::make_shared<Table>(mirror_, allocator_, TableLayout{.id = SecureRandom()});
}

MapStore::Directory MapStore::CopyOfDirectory() {
  return WithDirectory([](const Directory& directory) { return directory; });
}

absl::Status MapStore::Commit(absl::FunctionRef<void(Directory&)> prune) {
  MutexLock lock(root_mutex_);
  Directory directory = CopyOfDirectory();
  prune(directory);
  if (directory == durable_) return failure_;
  RETURN_IF_ERROR(device_.Flush());  // The tables, before the root that names them.
  return SwitchRoot(std::move(directory), root_.pairs);
}

absl::Status MapStore::SwitchRoot(Directory directory, std::vector<SegmentPair> pairs) {
  RETURN_IF_ERROR(failure_);
  Root root{.generation = root_.generation + 1, .pairs = std::move(pairs)};
  for (const auto& [name, file] : directory) {
    if (const auto* bytes = std::get_if<std::string>(&file)) {
      root.small_files[name] = *bytes;
    } else {
      root.tables[name] = std::get<std::shared_ptr<const Table>>(file)->layout();
    }
  }
  failure_ = slots_.Switch(root);
  if (!failure_.ok()) {
    maybe_durable_ = std::move(directory);
    return failure_;
  }
  root_ = std::move(root);
  durable_ = std::move(directory);
  return absl::OkStatus();
}

absl::Status MapStore::AddPair(SegmentPair pair) {
  MutexLock lock(root_mutex_);
  std::vector<SegmentPair> pairs = root_.pairs;
  pairs.push_back(pair);
  RETURN_IF_ERROR(SwitchRoot(durable_, pairs));
  SetPairs(std::move(pairs));
  return absl::OkStatus();
}

absl::StatusOr<std::vector<SegmentPair>> MapStore::ShrinkTo(uint64_t bytes) {
  MutexLock lock(root_mutex_);
  const size_t count = PairsFor(geometry_, bytes);
  if (count >= root_.pairs.size()) return std::vector<SegmentPair>();
  std::vector<SegmentPair> kept = root_.pairs;
  std::vector<SegmentPair> released(kept.begin() + count, kept.end());
  kept.resize(count);
  SetPairs(kept);
  RETURN_IF_ERROR(SwitchRoot(durable_, std::move(kept)));
  return released;
}

Root MapStore::KeepForBackup() {
  MutexLock lock(root_mutex_);
  in_backup_ = durable_;
  return root_;
}

bool MapStore::IsKeptForBackup() {
  MutexLock lock(root_mutex_);
  return in_backup_.has_value();
}

void MapStore::ReleaseFromBackup() {
  MutexLock lock(root_mutex_);
  in_backup_.reset();
}

MapDamage MapStore::Scrub() {
  MapDamage damage;
  {
    MutexLock lock(root_mutex_);
    damage.bad_roots = slots_.CountDamaged();
  }
  for (const auto& [name, file] : CopyOfDirectory()) {
    if (const auto* table = std::get_if<std::shared_ptr<const Table>>(&file)) {
      (*table)->Scrub(damage);
    }
  }
  return damage;
}

void MapStore::ScrubIfSuspect() {
  if (mended_at_scrub_ == mended_blocks()) return;
  Scrub();
  mended_at_scrub_ = mended_blocks();
}

}  // namespace alphafs
