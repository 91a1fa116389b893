#include "ftl/map/database.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/listener.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/table.h>
#include <rocksdb/version.h>
#include <rocksdb/write_batch.h>

#include <atomic>
#include <type_traits>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "ftl/base/blocking.h"
#include "ftl/base/status.h"
#include "ftl/format/map_cost.h"
#include "ftl/map/chunk.h"
#include "ftl/map/compactor.h"
#include "ftl/map/run_filters.h"
#include "ftl/map/spares.h"
#include "ftl/map/store_file_system.h"

namespace alphafs {
namespace {

rocksdb::Slice ToSlice(absl::string_view bytes) { return {bytes.data(), bytes.size()}; }
absl::string_view ToView(const rocksdb::Slice& bytes) { return {bytes.data(), bytes.size()}; }

class ChunkMerger : public rocksdb::MergeOperator {
 public:
  const char* Name() const override { return "alphafs.chunk"; }

  bool FullMergeV2(const MergeOperationInput& in, MergeOperationOutput* out) const override {
    Chunk chunk;
    if (in.existing_value != nullptr && !chunk.Overlay(ToView(*in.existing_value))) return false;
    for (const rocksdb::Slice& operand : in.operand_list) {
      if (!chunk.Overlay(ToView(operand))) return false;
    }
    out->new_value = chunk.Encode(chunk.present());
    return true;
  }

  bool PartialMergeMulti(const rocksdb::Slice& /*key*/, const std::deque<rocksdb::Slice>& operands,
                         std::string* merged, rocksdb::Logger* /*logger*/) const override {
    Chunk chunk;
    uint64_t slots = 0;
    for (const rocksdb::Slice& operand : operands) {
      const std::optional<uint64_t> changed = chunk.Overlay(ToView(operand));
      if (!changed) return false;
      slots |= *changed;
    }
    *merged = chunk.Encode(slots);
    return true;
  }
};

// RocksDB's own LOG file would be written even while idle; what matters arrives as a status.
class SilentLogger : public rocksdb::Logger {
 public:
  SilentLogger() : Logger(rocksdb::InfoLogLevel::HEADER_LEVEL) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

// RocksDB refuses a manifest whose last record a power cut has torn. So each change gets a new
// manifest, which comes into force only once it is durable. A template, since not every release has
// every option.
template <typename Options>
void NeverAppendToManifest(Options& options) {
  options.max_manifest_file_size = 1;
  // From RocksDB 10.8.3 the size above is a minimum, and a manifest may also grow by this share.
  if constexpr (requires { options.max_manifest_space_amp_pct; }) {
    options.max_manifest_space_amp_pct = 0;
  }
  if constexpr (requires { options.reuse_manifest_on_open; }) {
    options.reuse_manifest_on_open = false;
  }
}

// Nothing reads RocksDB's OPTIONS file, yet newer releases by default fail if they cannot write it.
template <typename Options>
void DoWithoutOptionsFile(Options& options) {
  if constexpr (requires { options.fail_if_options_file_error; }) {
    options.fail_if_options_file_error = false;
  }
}

}  // namespace

rocksdb::Options BoundedOptions(const FtlMemory& memory) {
  rocksdb::BlockBasedTableOptions table;
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  table.block_cache = rocksdb::NewLRUCache(memory.table_cache_bytes, /*num_shard_bits=*/2);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  // In small parts, so that a miss stays cheap once they no longer all fit the cache.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.merge_operator = std::make_shared<ChunkMerger>();
  options.info_log = std::make_shared<SilentLogger>();
  options.compression = rocksdb::kLZ4Compression;
  options.level_compaction_dynamic_level_bytes = true;
  options.max_bytes_for_level_base = 16 * kMiB;
  options.target_file_size_base = 16 * kMiB;
  NeverAppendToManifest(options);
  DoWithoutOptionsFile(options);
  options.arena_block_size = memory.changed_key_bytes / 4;  // The steps of the write buffer.
  options.max_open_files = 256;
  options.max_file_opening_threads = 1;
  options.allow_fallocate = false;
  options.allow_concurrent_memtable_write = false;
  options.avoid_flush_during_shutdown = true;
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.max_bgerror_resume_count = 0;
  options.db_host_id.clear();  // Otherwise every table would carry the machine's name.
  return options;
}

class Database::Listener : public rocksdb::EventListener {
 public:
  // Messages start with `subject`, and call the directory `name` in place of `path`. `store` is
  // null for format 1.
  Listener(MapStore* store, std::string subject, std::string path, std::string name,
           OnFailure on_failure)
      : store_(store),
        subject_(std::move(subject)),
        path_(std::move(path)),
        name_(std::move(name)),
        on_failure_(std::move(on_failure)) {}

  uint64_t bytes_written() const { return bytes_written_; }

  absl::Status ToStatus(const rocksdb::Status& result) const {
    if (result.ok()) return absl::OkStatus();
    if (absl::StrContains(result.ToString(), kLostMapBlock)) {
      return Error(EIO, kLostMapBlock, "keep what is left with 'alphafs check --repair'");
    }
    return Error(result.IsNoSpace() ? ENOSPC : EIO,
                 subject_ + absl::StrReplaceAll(result.ToString(), {{"\n", " "}, {path_, name_}}));
  }

  // Reports `result` if it is an error, and returns it.
  absl::Status Watch(const rocksdb::Status& result) const {
    absl::Status status = ToStatus(result);
    if (!status.ok() && on_failure_) on_failure_(status);
    return status;
  }

  bool ShouldBeNotifiedOnFileIO() override { return true; }
  void OnFileWriteFinish(const rocksdb::FileOperationInfo& write) override {
    bytes_written_ += write.length;
  }
  void OnTableFileCreated(const rocksdb::TableFileCreationInfo& table) override {
    if (store_ == nullptr || !table.status.ok() || table.file_size == 0) return;
    const std::string name = table.file_path.substr(path_.size());
    const absl::Status copied = CopyTail(*store_, name, table.table_properties.data_size);
    if (!copied.ok() && on_failure_) on_failure_(Annotate(copied, "the map"));
  }
  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* error) override {
    Watch(*error).IgnoreError();
    // Otherwise a compaction that finds the host full would fill it again every second.
    constexpr auto kHard = rocksdb::Status::Severity::kHardError;
    if (error->severity() < kHard) *error = rocksdb::Status(*error, kHard);
  }
  // Resuming after an error is unreliable in the releases we build against.
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*error*/,
                            bool* resume) override {
    *resume = false;
  }

 private:
  MapStore* const store_;
  const std::string subject_;
  const std::string path_;
  const std::string name_;
  const OnFailure on_failure_;
  std::atomic<uint64_t> bytes_written_ = 0;
};

Database::Batch::Batch() : batch_(std::make_unique<rocksdb::WriteBatch>()) {}
Database::Batch::~Batch() = default;

void Database::Batch::Put(absl::string_view key, absl::string_view value) {
  batch_->Put(ToSlice(key), ToSlice(value));
  if (IsLoneKey(key)) lone_keys_[std::string(key)].emplace(value);
}

void Database::Batch::Delete(absl::string_view key) {
  batch_->Delete(ToSlice(key));
  if (IsLoneKey(key)) lone_keys_[std::string(key)].reset();
}

void Database::Batch::Overlay(absl::string_view key, absl::string_view chunk) {
  batch_->Merge(ToSlice(key), ToSlice(chunk));
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(MapStore& store, Mode mode,
                                                         OnFailure on_failure,
                                                         const FtlMemory& memory) {
  std::unique_ptr<Database> database(new Database);
  database->store_ = &store;
  database->environment_ = NewStoreEnvironment(store);
  database->listener_ = std::make_shared<Listener>(
      &store, "the map: ", absl::StrCat(kStoreDirectory, "/"), "", std::move(on_failure));
  rocksdb::Options options = BoundedOptions(memory);
  options.env = database->environment_.get();
  auto& table = *options.table_factory->GetOptions<rocksdb::BlockBasedTableOptions>();
  table.filter_policy = std::make_shared<RunFilters>();
  options.disable_auto_compactions = true;
  // No page cache lies beneath the store. Larger blocks would save reads too, but a block that is
  // lost would then take more files with it.
  options.compaction_readahead_size = 256 * kKiB;
  RETURN_IF_ERROR(database->Start(options, kStoreDirectory, mode));
  database->compactor_ = std::make_unique<Compactor>(
      *database->db_, store,
      [&listener = *database->listener_](const auto& result) { return listener.ToStatus(result); });
  return database;
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const Storage& storage, Mode mode,
                                                         OnFailure on_failure,
                                                         const FtlMemory& memory) {
  std::unique_ptr<Database> database(new Database);
  const std::string& path = storage.map_path;
  database->listener_ = std::make_shared<Listener>(
      nullptr, "map/: ", path, storage.map_name.empty() ? path : storage.map_name,
      std::move(on_failure));
  rocksdb::Options options = BoundedOptions(memory);
  if (storage.env != nullptr) options.env = storage.env;
  RETURN_IF_ERROR(database->Start(options, path, mode));
  return database;
}

absl::Status Database::Start(rocksdb::Options& options, const std::string& path, Mode mode) {
  options.listeners.push_back(listener_);
  options.create_if_missing = options.error_if_exists = mode == Mode::kCreate;
  // Releases before 9.11 hand out only a raw pointer, and those from 11.0 only an owning one.
  std::conditional_t<(ROCKSDB_MAJOR < 10), rocksdb::DB*, std::unique_ptr<rocksdb::DB>> db{};
  RETURN_IF_ERROR(listener_->ToStatus(mode == Mode::kReadOnly
                                          ? rocksdb::DB::OpenForReadOnly(options, path, &db)
                                          : rocksdb::DB::Open(options, path, &db)));
  db_ = std::unique_ptr<rocksdb::DB>(std::exchange(db, nullptr));
  return absl::OkStatus();
}

Database::Database() = default;
Database::~Database() = default;

absl::StatusOr<std::optional<std::string>> Database::Get(absl::string_view key) const {
  std::string value;
  const rocksdb::Status status = db_->Get(rocksdb::ReadOptions(), ToSlice(key), &value);
  if (status.IsNotFound()) return std::nullopt;
  RETURN_IF_ERROR(listener_->Watch(status));
  return value;
}

void Database::GetMany(absl::Span<const std::string> keys,
                       const std::function<void(size_t, absl::string_view)>& found) const {
  const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
  std::vector<rocksdb::PinnableSlice> values(keys.size());
  std::vector<rocksdb::Status> results(keys.size());
  db_->MultiGet(rocksdb::ReadOptions(), db_->DefaultColumnFamily(), keys.size(), slices.data(),
                values.data(), results.data(), /*sorted_input=*/true);
  for (size_t i = 0; i < keys.size(); ++i) {
    if (results[i].ok()) found(i, ToView(values[i]));
  }
}

absl::StatusOr<std::vector<KeyValue>> Database::Scan(absl::string_view first, absl::string_view end,
                                                     size_t limit) const {
  const rocksdb::Slice bound = ToSlice(end);
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> iterator(db_->NewIterator(options));
  std::vector<KeyValue> pairs;
  for (iterator->Seek(ToSlice(first)); iterator->Valid(); iterator->Next()) {
    pairs.push_back({iterator->key().ToString(), iterator->value().ToString()});
    if (pairs.size() >= limit) break;
  }
  RETURN_IF_ERROR(listener_->Watch(iterator->status()));
  return pairs;
}

absl::Status Database::Stage(Batch& batch) {
  rocksdb::WriteOptions options;
  options.disableWAL = true;
  RETURN_IF_ERROR(listener_->ToStatus(db_->Write(options, batch.batch_.get())));
  *batch.batch_ = rocksdb::WriteBatch();
  rocksdb::FlushOptions flush;
  flush.allow_write_stall = true;
  RETURN_IF_ERROR(listener_->ToStatus(db_->Flush(flush)));
  for (const auto& [key, value] : std::exchange(batch.lone_keys_, {})) {
    if (store_ != nullptr) CopyLoneKey(*store_, key, value);
  }
  return absl::OkStatus();
}

absl::Status Database::Commit(Batch& batch, std::optional<uint64_t> live_bytes) {
  AboutToBlock();
  if (!compactor_) return Stage(batch);
  const uint64_t table_bytes = MapCost::OfKey(batch.batch_->GetDataSize()) +
                               batch.batch_->Count() * MapCost::OfKey(0) + MapCost::kOfEmptyTable;
  return compactor_->Checkpoint(table_bytes, live_bytes, [&] { return Stage(batch); });
}

absl::Status Database::MergeIfDue() { return compactor_->MergeIfDue(); }

absl::StatusOr<std::vector<SegmentPair>> Database::ShrinkTo(uint64_t bytes) {
  return compactor_->ShrinkTo(bytes);
}

uint64_t Database::bytes_written() const {
  return store_ != nullptr ? store_->bytes_written() : listener_->bytes_written();
}

}  // namespace alphafs

#if defined(__SANITIZE_THREAD__)
// The system's RocksDB is not instrumented. ThreadSanitizer sees its calls of memcmp and delete but
// not the atomic operations that order them, and would report each as a race.
extern "C" const char* __tsan_default_suppressions() { return "race:librocksdb.so\n"; }
#endif
