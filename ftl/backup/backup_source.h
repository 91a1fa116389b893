// A read-only device that shows an open volume as a power cut would have left it at one instant,
// while the volume goes on changing. A backup copies from it.
//
// Nothing is stored for this. The segments and tables of that instant are only kept from being
// reused. If the log or the map needs their space, it takes it, and every later read fails with
// ECANCELED. Thread-safe, and must not outlive the Ftl.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/log/journal.h"
#include "ftl/recovery/checkpointer.h"
#include "ftl/store/map_store.h"

namespace alphafs {

class BackupSource final : public Device {
 public:
  // EBUSY while another one lives.
  static absl::StatusOr<std::unique_ptr<Device>> Begin(const LogContext& context, Journal& journal,
                                                       Checkpointer& checkpointer, MapStore& store);
  ~BackupSource() override;

  uint64_t size() const override { return geometry_.size; }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  // Gives the volume back the segment in which `extent` starts, or all of the map if that is one of
  // the map's. Those cannot be read afterwards.
  absl::Status Discard(Extent extent) override;
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  absl::Status Flush() override { return absl::OkStatus(); }

 private:
  enum class Part : uint8_t {
    kUnused,  // Reads as zeros.
    kRoots,   // Holds superblocks and roots.
    kMap,
    kLog,
    kGivenBack,
  };

  BackupSource(const LogContext& context, Journal& journal, MapStore& store,
               const Journal::KeptLog& log, const Root& root);
  Part PartAt(uint64_t offset) ABSL_LOCKS_EXCLUDED(mutex_);
  // `buffer` lies within one segment.
  absl::Status ReadInSegment(uint64_t offset, absl::Span<char> buffer);

  const Geometry geometry_;
  Device& device_;
  Journal& journal_;
  MapStore& store_;
  const LogPosition position_;
  const std::string root_;  // Encoded.

  Mutex mutex_;
  std::vector<Part> parts_ ABSL_GUARDED_BY(mutex_);  // By segment.
};

}  // namespace alphafs
