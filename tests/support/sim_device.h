// A device in memory that knows which of its writes are not durable yet. Thread-safe.
//
// Space that was never written, or was discarded, holds garbage. Copies share their blocks, so they
// are cheap. Most tests want it as part of a SimVolume.
#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "ftl/device/device.h"
#include "tests/support/dice.h"
#include "tests/support/sim_power.h"

namespace alphafs::test {

class SimDevice final : public Device {
 public:
  explicit SimDevice(uint64_t size, std::shared_ptr<SimPower> power = std::make_shared<SimPower>());

  uint64_t size() const override;
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  // A write that the hook fails is half done.
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  absl::Status Flush() override;
  absl::Status Discard(Extent extent) override;
  bool first_write_is_costly() const override { return true; }

  // These go behind the hook's back, take any alignment, and are durable at once.
  std::string Peek(Extent extent) const;
  void Poke(uint64_t offset, absl::string_view bytes);
  void FlipBit(uint64_t offset, int bit = 0);
  void Resize(uint64_t size);

  // Both need `other` locked, and this device not yet in use.
  void CopyFrom(const SimDevice& other);
  // Each write that was not flushed is kept, dropped or torn at sector boundaries, whatever becomes
  // of the others.
  void LosePower(Dice& dice);

 private:
  using Block = std::shared_ptr<const std::array<char, kBlockSize>>;  // Null for garbage.
  struct Unflushed {
    size_t first = 0;
    std::vector<Block> blocks;
  };

  static const char* BytesOf(const Block& block, size_t number);
  static Block Patched(const Block& block, size_t number, size_t offset, absl::string_view bytes);
  absl::Status Store(uint64_t offset, std::vector<Block> blocks);
  void Tear(const Unflushed& write, Dice& dice);

  const std::shared_ptr<SimPower> power_;
  // Under the lock of `power_`.
  std::vector<Block> current_;
  std::vector<Block> durable_;
  std::vector<Unflushed> unflushed_;
};

}  // namespace alphafs::test
