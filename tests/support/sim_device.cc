#include "tests/support/sim_device.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs::test {
namespace {

constexpr size_t kSectorsPerBlock = kBlockSize / kSectorSize;
constexpr size_t kKindsOfGarbage = 4093;

// Direct I/O would refuse anything else.
void CheckAligned(uint64_t offset, absl::string_view memory) {
  ALPHAFS_CHECK(
      (offset | memory.size() | reinterpret_cast<uintptr_t>(memory.data())) % kBlockSize == 0);
}

}  // namespace

SimDevice::SimDevice(uint64_t size, std::shared_ptr<SimPower> power)
    : power_(std::move(power)), current_(size / kBlockSize), durable_(current_) {}

const char* SimDevice::BytesOf(const Block& block, size_t number) {
  static const std::string garbage = Dice(0).Bytes(kBlockSize + kKindsOfGarbage);
  return block ? block->data() : garbage.data() + number % kKindsOfGarbage;
}

SimDevice::Block SimDevice::Patched(const Block& block, size_t number, size_t offset,
                                    absl::string_view bytes) {
  auto patched = std::make_shared<std::array<char, kBlockSize>>();
  if (bytes.size() < kBlockSize) std::memcpy(patched->data(), BytesOf(block, number), kBlockSize);
  std::memcpy(patched->data() + offset, bytes.data(), bytes.size());
  return patched;
}

uint64_t SimDevice::size() const {
  MutexLock lock(power_->mutex());
  return current_.size() * kBlockSize;
}

absl::Status SimDevice::Read(uint64_t offset, absl::Span<char> buffer) {
  CheckAligned(offset, {buffer.data(), buffer.size()});
  RETURN_IF_ERROR(power_->Admit({SimRequest::kRead, {offset, buffer.size()}}));
  MutexLock lock(power_->mutex());
  if (offset + buffer.size() > current_.size() * kBlockSize) return Error(EIO, "read past the end");
  for (size_t done = 0; done < buffer.size(); done += kBlockSize) {
    const size_t number = (offset + done) / kBlockSize;
    std::memcpy(buffer.data() + done, BytesOf(current_[number], number), kBlockSize);
  }
  return absl::OkStatus();
}

absl::Status SimDevice::Write(uint64_t offset, absl::Span<const absl::string_view> parts) {
  std::vector<Block> blocks;
  for (const absl::string_view part : parts) {
    CheckAligned(offset, part);
    for (size_t done = 0; done < part.size(); done += kBlockSize) {
      blocks.push_back(Patched(nullptr, 0, 0, part.substr(done, kBlockSize)));
    }
  }
  absl::Status status = power_->Admit({SimRequest::kWrite, {offset, blocks.size() * kBlockSize}});
  if (!status.ok()) blocks.resize(blocks.size() / 2);
  status.Update(Store(offset, std::move(blocks)));
  return status;
}

absl::Status SimDevice::Discard(Extent extent) {
  RETURN_IF_ERROR(power_->Admit({SimRequest::kDiscard, extent}));
  return Store(extent.offset, std::vector<Block>(extent.bytes / kBlockSize));
}

absl::Status SimDevice::Store(uint64_t offset, std::vector<Block> blocks) {
  const size_t first = offset / kBlockSize;
  MutexLock lock(power_->mutex());
  if (first + blocks.size() > current_.size()) return Error(ENOSPC, "write past the end");
  std::ranges::copy(blocks, current_.begin() + first);
  if (!blocks.empty()) unflushed_.push_back({first, std::move(blocks)});
  return absl::OkStatus();
}

absl::Status SimDevice::Flush() {
  RETURN_IF_ERROR(power_->Admit({SimRequest::kFlush}));
  MutexLock lock(power_->mutex());
  for (Unflushed& write : unflushed_) std::ranges::move(write.blocks, &durable_[write.first]);
  unflushed_.clear();
  return absl::OkStatus();
}

std::string SimDevice::Peek(Extent extent) const {
  MutexLock lock(power_->mutex());
  std::string bytes;
  while (bytes.size() < extent.bytes) {
    const size_t number = (extent.offset + bytes.size()) / kBlockSize;
    const size_t within = (extent.offset + bytes.size()) % kBlockSize;
    bytes.append(BytesOf(current_.at(number), number) + within,
                 std::min<uint64_t>(kBlockSize - within, extent.bytes - bytes.size()));
  }
  return bytes;
}

void SimDevice::Poke(uint64_t offset, absl::string_view bytes) {
  MutexLock lock(power_->mutex());
  while (!bytes.empty()) {
    const size_t number = offset / kBlockSize;
    const absl::string_view part = bytes.substr(0, kBlockSize - offset % kBlockSize);
    current_.at(number) = Patched(current_.at(number), number, offset % kBlockSize, part);
    durable_[number] = current_[number];
    for (Unflushed& write : unflushed_) {
      if (number - write.first < write.blocks.size()) {
        write.blocks[number - write.first] = current_[number];
      }
    }
    offset += part.size();
    bytes.remove_prefix(part.size());
  }
}

void SimDevice::FlipBit(uint64_t offset, int bit) {
  std::string byte = Peek({offset, 1});
  byte[0] = static_cast<char>(byte[0] ^ (1 << bit));
  Poke(offset, byte);
}

void SimDevice::Resize(uint64_t size) {
  MutexLock lock(power_->mutex());
  ALPHAFS_CHECK(size / kBlockSize >= current_.size() || unflushed_.empty());
  current_.resize(size / kBlockSize);
  durable_.resize(size / kBlockSize);
}

void SimDevice::CopyFrom(const SimDevice& other) {
  current_ = other.current_;
  durable_ = other.durable_;
  unflushed_ = other.unflushed_;
}

void SimDevice::LosePower(Dice& dice) {
  // Mostly kind cuts reach further into the log, and so find other faults than cruel ones.
  const int kept_percent = dice.OneOf({0, 30, 60, 85, 95, 100});
  for (const Unflushed& write : unflushed_) {
    if (dice.Percent(kept_percent)) {
      std::ranges::copy(write.blocks, &durable_[write.first]);
    } else if (dice.Percent(60)) {
      Tear(write, dice);
    }
  }
  unflushed_.clear();
  current_ = durable_;
}

void SimDevice::Tear(const Unflushed& write, Dice& dice) {
  enum Shape { kHead, kTail, kAllButOne, kScattered };
  const Shape shape = dice.OneOf({kHead, kTail, kAllButOne, kScattered});
  const size_t pivot = dice.Below(write.blocks.size() * kSectorsPerBlock);
  for (size_t i = 0; i < write.blocks.size(); ++i) {
    const size_t number = write.first + i;
    std::string bytes(BytesOf(durable_[number], number), kBlockSize);
    for (size_t within = 0; within < kBlockSize; within += kSectorSize) {
      const size_t sector = i * kSectorsPerBlock + within / kSectorSize;
      const bool kept = shape == kHead        ? sector < pivot
                        : shape == kTail      ? sector > pivot
                        : shape == kAllButOne ? sector != pivot
                                              : dice.Percent(50);
      if (kept) std::memcpy(&bytes[within], BytesOf(write.blocks[i], number) + within, kSectorSize);
    }
    durable_[number] = Patched(nullptr, number, 0, bytes);
  }
}

}  // namespace alphafs::test
