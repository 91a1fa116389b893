// Charging for what the map holds, and keeping its size in step with that.
#include <algorithm>

#include "ftl/base/status.h"
#include "ftl/ftl.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// Moving a file to another directory under a name of the same length can add this much.
constexpr uint64_t kNegligibleKeyBytes = 16;

// The table bytes that `transaction` adds, less those of what it replaces and deletes.
absl::StatusOr<uint64_t> NetGrowth(const Transaction& transaction, const KeyStore& keys) {
  ASSIGN_OR_RETURN(const std::vector<Record> records, DecodeRecords(transaction.records(), {}));
  uint64_t added = 0;
  uint64_t removed = 0;
  for (const Record& record : records) {
    ASSIGN_OR_RETURN(const std::optional<std::string> old, keys.Get(record.key));
    if (old) removed += MapCost::OfLiveKey(record.key, old->size());
    if (record.type == RecordType::kPut) {
      added += MapCost::OfLiveKey(record.key, record.value.size());
    }
  }
  return added - std::min(added, removed);
}

}  // namespace

bool Ftl::CanChargeForKeys(uint64_t table_bytes, Claim claim) const {
  if (!geometry().holds_map()) return true;
  if (table_bytes <= kNegligibleKeyBytes) claim = Claim::kAccepted;
  const uint64_t room = Limit(claim) - std::min(Limit(claim), used_bytes());
  return table_bytes * MapCost::kSpacePerTableByte <= room ||
         parts_->journal.ChargeForKeys(table_bytes) <= room;
}

absl::Status Ftl::CheckRoomFor(const Transaction& transaction, Claim claim) {
  RETURN_IF_ERROR(CheckWritable());
  if (CanChargeForKeys(transaction.table_bytes(), claim)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const uint64_t growth, NetGrowth(transaction, *parts_->keys));
  return CanChargeForKeys(growth, claim) ? absl::OkStatus() : Error(ENOSPC);
}

absl::Status Ftl::Commit(const Transaction& transaction) {
  const auto adds_nothing = [&] {
    return NetGrowth(transaction, *parts_->keys).value_or(UINT64_MAX) <= kNegligibleKeyBytes;
  };
  return AppendAndSettle(transaction.records(), transaction.table_bytes(), adds_nothing);
}

absl::Status Ftl::AppendAndSettle(absl::string_view records, uint64_t table_bytes,
                                  absl::FunctionRef<bool()> adds_nothing) {
  int64_t charged = 0;
  absl::Status status = AppendRecords(records, table_bytes, charged);
  // Deleting has to work even if the map can get no more segments.
  if (ErrnoOf(status) == ENOSPC && CheckWritable().ok() && adds_nothing()) {
    status = AppendWhenAdmitted(
        [&] { return parts_->journal.AppendWithoutGrowth(records, table_bytes); }, charged);
  }
  space_.Settle(0, charged);
  return status;
}

uint64_t Ftl::max_dirty_pages() const {
  if (!geometry().holds_map()) return UINT64_MAX;
  const uint64_t limit = Limit(Claim::kMetadata);
  const uint64_t room = limit - std::min(limit, used_bytes());
  const uint64_t least_room = limit - Limit(Claim::kNewData);
  return std::max(room, least_room) / max_map_charge_per_page_;
}

absl::Status Ftl::GiveBackMapSurplus() {
  RETURN_IF_ERROR(PlacePatchedPages());
  RETURN_IF_ERROR(parts_->checkpointer.Run());
  return parts_->map_sizer->Shrink(/*at_once=*/true);
}

}  // namespace alphafs
