#include "ftl/map/damaged_map.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table.h>
#include <rocksdb/version.h>

#include <algorithm>
#include <map>
#include <queue>
#include <set>
#include <type_traits>
#include <utility>
#include <variant>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/map/database.h"
#include "ftl/map/spares.h"
#include "ftl/map/store_file_system.h"

namespace alphafs {
namespace {

constexpr uint64_t kBlocksPerProbe = 256;

absl::Status Unreadable(const rocksdb::Status& cause) {
  return Error(EUCLEAN, "what is left of the map cannot be read: " + cause.ToString());
}

// The indexes of the table's blocks that neither it nor the copy of its tail can give.
std::set<uint64_t> LostBlocksOf(MapStore& store, const std::string& name, const Table& table) {
  std::string bytes;
  const auto reads = [&](uint64_t first, uint64_t count) {
    const uint64_t offset = first * kMapBlockPayload;
    bytes.resize(std::min(count * kMapBlockPayload, table.size() - offset));
    return ReadTableOrTail(store, name, table, offset, absl::MakeSpan(bytes)).ok();
  };
  std::set<uint64_t> lost;
  const uint64_t blocks = MapBlocksFor(table.size());
  for (uint64_t first = 0; first < blocks; first += kBlocksPerProbe) {
    if (reads(first, kBlocksPerProbe)) continue;
    for (uint64_t block = first; block < std::min(blocks, first + kBlocksPerProbe); ++block) {
      if (!reads(block, 1)) lost.insert(block);
    }
  }
  return lost;
}

}  // namespace

// What is lost is settled once, so that all readers agree on it even if the device is erratic.
struct DamagedMap::Losses {
  std::map<std::string, std::set<uint64_t>> blocks;  // By the table's path.
  bool read_failed = false;                          // Of a block that is not among those.
};

class DamagedMap::Files final : public rocksdb::FileSystemWrapper {
 public:
  enum class OnLoss : bool { kFail, kSkip };

  static std::unique_ptr<rocksdb::Env> NewEnvironment(DamagedMap& map, OnLoss on_loss) {
    return rocksdb::NewCompositeEnv(
        std::make_shared<Files>(*map.store_environment_, *map.losses_, on_loss));
  }
  Files(const rocksdb::Env& store, Losses& losses, OnLoss on_loss)
      : FileSystemWrapper(store.GetFileSystem()), losses_(losses), on_loss_(on_loss) {}

  const char* Name() const override { return "alphafs.damaged"; }

  rocksdb::IOStatus NewRandomAccessFile(const std::string& path,
                                        const rocksdb::FileOptions& options,
                                        std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                                        rocksdb::IODebugContext* debug) override {
    rocksdb::IOStatus status = target()->NewRandomAccessFile(path, options, result, debug);
    if (status.ok()) {
      *result = std::make_unique<Reader>(*this, losses_.blocks[path], std::move(*result));
    }
    return status;
  }

 private:
  class Reader final : public rocksdb::FSRandomAccessFile {
   public:
    Reader(const Files& files, const std::set<uint64_t>& lost,
           std::unique_ptr<rocksdb::FSRandomAccessFile> table)
        : files_(files), lost_(lost), table_(std::move(table)) {}

    rocksdb::IOStatus Read(uint64_t offset, size_t count, const rocksdb::IOOptions& options,
                           rocksdb::Slice* result, char* scratch,
                           rocksdb::IODebugContext* debug) const override {
      const auto lost = lost_.lower_bound(offset / kMapBlockPayload);
      if (lost == lost_.end() || *lost >= MapBlocksFor(offset + count)) {
        rocksdb::IOStatus status = table_->Read(offset, count, options, result, scratch, debug);
        files_.losses_.read_failed |= !status.ok();
        return status;
      }
      if (files_.on_loss_ == OnLoss::kFail) return rocksdb::IOStatus::IOError("a lost block");
      // To RocksDB, zeros are an uncompressed block without keys.
      std::fill_n(scratch, count, '\0');
      *result = {scratch, count};
      return rocksdb::IOStatus::OK();
    }

    // Otherwise RocksDB would read ahead by itself, and lose a block's neighbours with it.
    rocksdb::IOStatus Prefetch(uint64_t /*offset*/, size_t /*count*/,
                               const rocksdb::IOOptions& /*options*/,
                               rocksdb::IODebugContext* /*debug*/) override {
      return rocksdb::IOStatus::OK();
    }

   private:
    const Files& files_;
    const std::set<uint64_t>& lost_;
    const std::unique_ptr<rocksdb::FSRandomAccessFile> table_;
  };

  Losses& losses_;
  const OnLoss on_loss_;
};

DamagedMap::DamagedMap() : losses_(std::make_unique<Losses>()) {}
DamagedMap::~DamagedMap() = default;

absl::StatusOr<std::unique_ptr<DamagedMap>> DamagedMap::Open(MapStore& store) {
  std::unique_ptr<DamagedMap> map(new DamagedMap);
  map->store_environment_ = NewStoreEnvironment(store);
  map->failing_environment_ = Files::NewEnvironment(*map, Files::OnLoss::kFail);
  map->skipping_environment_ = Files::NewEnvironment(*map, Files::OnLoss::kSkip);
  map->FindLostBlocks(store);
  map->OpenEachTable();
  RETURN_IF_ERROR(map->OpenDatabase());
  return map;
}

void DamagedMap::FindLostBlocks(MapStore& store) {
  const MapStore::Directory files =
      store.WithDirectory([](const MapStore::Directory& directory) { return directory; });
  for (const auto& [name, file] : files) {
    const auto* table = std::get_if<std::shared_ptr<const Table>>(&file);
    if (table == nullptr || IsSpareName(name)) continue;
    losses_->blocks[absl::StrCat(kStoreDirectory, "/", name)] = LostBlocksOf(store, name, **table);
  }
}

void DamagedMap::OpenEachTable() {
  rocksdb::Options options = BoundedOptions();
  options.env = skipping_environment_.get();
  options.table_factory->GetOptions<rocksdb::BlockBasedTableOptions>()->filter_policy.reset();
  for (auto& [path, lost] : losses_->blocks) {
    auto table = std::make_unique<rocksdb::SstFileReader>(options);
    if (table->Open(path).ok()) {
      tables_.push_back(std::move(table));
      continue;
    }
    // Its keys cannot be listed, so no lookup may find one. They all fail without the footer.
    uint64_t size = 0;
    options.env->GetFileSize(path, &size).PermitUncheckedError();
    lost.insert(MapBlocksFor(size) - 1);
  }
}

absl::Status DamagedMap::OpenDatabase() {
  rocksdb::Options options = BoundedOptions();
  options.env = failing_environment_.get();
  options.paranoid_checks = false;  // A table that does not open fails only its own lookups.
  options.skip_stats_update_on_db_open = true;
  std::conditional_t<(ROCKSDB_MAJOR < 10), rocksdb::DB*, std::unique_ptr<rocksdb::DB>> db{};
  const rocksdb::Status opened = rocksdb::DB::OpenForReadOnly(options, kStoreDirectory, &db);
  if (!opened.ok()) return Unreadable(opened);
  db_ = std::unique_ptr<rocksdb::DB>(std::exchange(db, nullptr));
  return absl::OkStatus();
}

DamagedMap::Lookup DamagedMap::Find(absl::string_view key) const {
  std::string value;
  const rocksdb::Status status = db_->Get({}, {key.data(), key.size()}, &value);
  if (status.ok()) return {.value = std::move(value)};
  return {.in_doubt = !status.IsNotFound()};
}

absl::Status DamagedMap::ForEachKey(
    absl::string_view first, absl::string_view end,
    absl::FunctionRef<absl::Status(const std::string&)> visit) const {
  rocksdb::ReadOptions options;
  options.verify_checksums = false;  // The store has verified all but the zeros.
  options.fill_cache = false;
  const auto later = [](const rocksdb::Iterator* left, const rocksdb::Iterator* right) {
    return left->key().compare(right->key()) > 0;
  };
  std::vector<std::unique_ptr<rocksdb::Iterator>> cursors;
  std::priority_queue<rocksdb::Iterator*, std::vector<rocksdb::Iterator*>, decltype(later)> queue;
  const auto enqueue = [&](rocksdb::Iterator& cursor) {
    if (cursor.Valid()) queue.push(&cursor);
    return cursor.status().ok() ? absl::OkStatus() : Unreadable(cursor.status());
  };
  for (const auto& table : tables_) {
    rocksdb::Iterator& cursor = *cursors.emplace_back(table->NewIterator(options));
    cursor.Seek({first.data(), first.size()});
    RETURN_IF_ERROR(enqueue(cursor));
  }

  for (std::optional<std::string> last; !queue.empty();) {
    rocksdb::Iterator& cursor = *queue.top();
    queue.pop();
    if (!last || cursor.key() != *last) {
      last = cursor.key().ToString();
      if (!end.empty() && *last >= end) break;
      RETURN_IF_ERROR(visit(*last));
    }
    cursor.Next();
    RETURN_IF_ERROR(enqueue(cursor));
  }
  return absl::OkStatus();
}

bool DamagedMap::IsIntact(absl::string_view first, absl::string_view end) const {
  const rocksdb::Slice bound(end.data(), end.size());
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> cursor(db_->NewIterator(options));
  cursor->Seek({first.data(), first.size()});
  while (cursor->Valid()) cursor->Next();
  return cursor->status().ok();
}

std::vector<std::string> DamagedMap::Tables() const {
  std::vector<rocksdb::LiveFileMetaData> files;
  db_->GetLiveFilesMetaData(&files);
  std::vector<std::string> names;
  names.reserve(files.size());
  for (const rocksdb::LiveFileMetaData& file : files) names.push_back(file.relative_filename);
  return names;
}

absl::Status DamagedMap::failure() const {
  if (!losses_->read_failed) return absl::OkStatus();
  return Error(EIO, "the map reads differently from one time to the next",
               "copy the volume to a sound medium, and repair the copy");
}

}  // namespace alphafs
