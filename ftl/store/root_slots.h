// Finds the newest root on a device, and replaces it in one step. Not thread-safe.
//
// A new root goes to both copies of one slot while the other slot holds the last root, durably.
// Once the new root is durable it is repeated in that other slot, without a flush. A power cut thus
// leaves the old root or the new one. From the next flush on, damage to even three places cannot
// bring the old one back.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "ftl/format/root.h"

namespace alphafs {

class RootSlots {
 public:
  RootSlots(Device& device, const Superblock& volume) : device_(device), volume_(volume) {}

  // The intact root with the highest generation. EUCLEAN if there is none.
  absl::StatusOr<Root> Load();
  // How many of the four places hold no intact root. A power cut can tear two.
  int CountDamaged();
  // Durably writes `root`, which is the newest, to each place that does not hold it. Call it before
  // the first Switch.
  absl::Status Mend(const Root& root);
  // Everything that `root` names has to be durable.
  absl::Status Switch(const Root& root);

 private:
  enum class Durably : bool { kNo, kYes };

  // The root that seems to be at `place`; unverified.
  std::string ReadPlace(Extent place);
  absl::Status WritePlace(Extent place, absl::string_view root);
  absl::Status WriteSlot(int slot, absl::string_view root, Durably durably);

  Device& device_;
  const Superblock volume_;
  int next_slot_ = 0;  // The other one is known to be durable.
};

}  // namespace alphafs
