#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <cstring>

#include "ftl/base/blocking.h"
#include "ftl/device/buffer.h"
#include "ftl/device/file_device.h"
#include "ftl/device/probe.h"
#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

Buffer Filled(size_t bytes, char value) {
  Buffer buffer(bytes);
  std::memset(buffer.data(), value, buffer.size());
  return buffer;
}

TEST(BufferTest, ZerosAreZeroEvenInMemoryThatWasJustUsed) {
  for (const size_t bytes : {uint64_t{0}, uint64_t{1}, 64 * kKiB, 256 * kKiB, 3 * kMiB}) {
    Filled(bytes + 1, 'x');
    const Buffer zeros = Buffer::Zeros(bytes);
    EXPECT_GE(zeros.size(), bytes);
    EXPECT_EQ(zeros.view().find_first_not_of('\0'), absl::string_view::npos) << bytes;
  }
}

TEST(ExtentTest, OverlapsWhatSharesAByteOrIsCloserThanTheMargin) {
  constexpr Extent kMiddle = {100, 50};
  EXPECT_EQ(kMiddle.end(), 150);
  EXPECT_TRUE(kMiddle.Overlaps({149, 10}));
  EXPECT_TRUE(kMiddle.Overlaps({90, 11}));
  EXPECT_FALSE(kMiddle.Overlaps({150, 10}));
  EXPECT_FALSE(kMiddle.Overlaps({90, 10}));
  EXPECT_TRUE(kMiddle.Overlaps({159, 10}, /*margin=*/10));
  EXPECT_TRUE(kMiddle.Overlaps({81, 10}, /*margin=*/10));
  EXPECT_FALSE(kMiddle.Overlaps({160, 10}, /*margin=*/10));
  EXPECT_FALSE(kMiddle.Overlaps({80, 10}, /*margin=*/10));
}

// Makes writes beyond `bytes` fail, and cuts short one that crosses it.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(rlim_t bytes) {
    std::signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit limit = {bytes, before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FileSizeLimit() { setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_ = {};
};

class FileDeviceTest : public testing::Test {
 protected:
  static constexpr uint64_t kSize = 8 * kMiB;

  void SetUp() override {
    ASSERT_TRUE(UniqueFd(creat(path_.c_str(), 0600)).valid());
    ASSERT_OK_AND_ASSIGN(device_, FileDevice::Open(path_, OpenMode::kReadWrite));
    ASSERT_OK(device_->Resize(kSize));
  }

  struct stat Stat() const {
    struct stat info = {};
    EXPECT_EQ(stat(path_.c_str(), &info), 0);
    return info;
  }
  uint64_t Allocated() const { return Stat().st_blocks * S_BLKSIZE; }

  test::TempDir directory_;
  const std::string path_ = directory_ / "data";
  const Buffer block_ = Filled(kBlockSize, 'a');
  std::unique_ptr<FileDevice> device_;
};

TEST_F(FileDeviceTest, OnceAFlushHasFailedNoneSucceeds) {
  int fd = 0;
  for (struct stat info = {}; fstat(fd, &info) != 0 || info.st_ino != Stat().st_ino;) ++fd;
  const UniqueFd original(dup(fd));
  ASSERT_EQ(dup2(UniqueFd(open("/dev/null", O_WRONLY)).get(), fd), fd);  // It cannot be flushed.
  EXPECT_FALSE(device_->Flush().ok());
  ASSERT_EQ(dup2(original.get(), fd), fd);
  EXPECT_OK(device_->Write(0, {block_.view()}));
  EXPECT_FALSE(device_->Flush().ok());
}

TEST_F(FileDeviceTest, WritesMorePartsThanOneSystemCallTakes) {
  const Buffer other = Filled(kBlockSize, 'b');
  std::vector<absl::string_view> parts = {""};
  std::string expected;
  for (int i = 0; i < IOV_MAX + 10; ++i) {
    parts.push_back(i % 3 == 0 ? block_.view() : other.view());
    expected += std::string(parts.back());
  }
  ASSERT_OK(device_->Write(kBlockSize, parts));
  ASSERT_OK(device_->Flush());
  const Buffer read(expected.size());
  ASSERT_OK(device_->Read(kBlockSize, read.span().first(expected.size())));
  EXPECT_TRUE(read.view().substr(0, expected.size()) == expected);
}

TEST_F(FileDeviceTest, AShortWriteIsAFailureThatNamesPathPlaceAndCause) {
  const FileSizeLimit limit(kMiB);
  const absl::Status status = device_->Write(kMiB - kBlockSize, {block_.view(), block_.view()});
  EXPECT_ERRNO(status, EFBIG);
  EXPECT_EQ(status.message(), "cannot write " + Quote(path_) + " at byte 1048576: File too large");
}

TEST_F(FileDeviceTest, NothingReachesBeyondTheEnd) {
  EXPECT_ERRNO(device_->Write(kSize, {block_.view()}), EIO);
  EXPECT_ERRNO(device_->Read(UINT64_MAX - kBlockSize + 1, block_.span()), EIO);
  EXPECT_ERRNO(device_->Discard({kSize, kBlockSize}), EIO);
  EXPECT_EQ(Stat().st_size, kSize);
}

TEST_F(FileDeviceTest, ReadingAFileThatWasCutOffFails) {
  ASSERT_EQ(truncate(path_.c_str(), kMiB), 0);
  EXPECT_ERRNO(device_->Read(kMiB - kBlockSize, Buffer(2 * kBlockSize).span()), EIO);
}

TEST_F(FileDeviceTest, FallsBackOnTheHostsCacheWhenADirectTransferIsRefused) {
  ASSERT_OK(device_->Write(1, {"odd"}));
  ASSERT_OK(device_->Read(0, block_.span()));
  EXPECT_EQ(block_.view().substr(1, 3), "odd");
}

TEST_F(FileDeviceTest, ResizeAllocatesAndDiscardGivesBack) {
  EXPECT_GE(Allocated(), kSize);
  ASSERT_OK(device_->Discard({kMiB, 6 * kMiB}));
  EXPECT_LT(Allocated(), 3 * kMiB);
  EXPECT_EQ(Stat().st_size, kSize);
}

TEST_F(FileDeviceTest, AFailedResizeChangesNothing) {
  EXPECT_ERRNO(device_->Resize(1024 * kTiB), ENOSPC);
  const FileSizeLimit limit(2 * kSize);
  EXPECT_ERRNO(device_->Resize(3 * kSize), EFBIG);
  EXPECT_EQ(device_->size(), kSize);
  EXPECT_EQ(Stat().st_size, kSize);
}

TEST_F(FileDeviceTest, AReadOnlyOpeningCannotWrite) {
  ASSERT_OK_AND_ASSIGN(device_, FileDevice::Open(path_, OpenMode::kReadOnly));
  EXPECT_FALSE(device_->Write(0, {block_.view()}).ok());
  EXPECT_FALSE(device_->Discard({0, kBlockSize}).ok());
}

TEST_F(FileDeviceTest, OpensOnlyFilesAndBlockDevices) {
  const std::string pipe = directory_ / "pipe";
  ASSERT_EQ(mkfifo(pipe.c_str(), 0600), 0);
  EXPECT_ERRNO(FileDevice::Open(pipe, OpenMode::kReadOnly), EINVAL);
  EXPECT_ERRNO(FileDevice::Open(directory_.path(), OpenMode::kReadOnly), EINVAL);
  EXPECT_ERRNO(FileDevice::Open(directory_ / "missing", OpenMode::kReadOnly), ENOENT);
}

TEST_F(FileDeviceTest, AnnouncesEveryWait) {
  struct Counter final : BlockingObserver {
    void OnBlocking() override { ++waits; }
    int waits = 0;
  } counter;
  blocking_observer = &counter;
  EXPECT_OK(device_->Write(0, {block_.view()}));
  EXPECT_OK(device_->Read(0, block_.span()));
  EXPECT_OK(device_->Flush());
  EXPECT_OK(device_->Discard({0, kBlockSize}));
  blocking_observer = nullptr;
  EXPECT_EQ(counter.waits, 4);
}

// Takes a fixed time for each request and a nanosecond for each byte, on a clock of its own.
class ModelDevice : public Device {
 public:
  explicit ModelDevice(std::chrono::nanoseconds per_request) : per_request_(per_request) {}

  uint64_t size() const override { return kGiB; }
  absl::Status Read(uint64_t, absl::Span<char>) override { return Error(EIO); }
  absl::Status Discard(Extent) override { return Error(EIO); }
  absl::Status Flush() override {
    now_ += per_flush;
    return absl::OkStatus();
  }
  bool first_write_is_costly() const override { return true; }
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override {
    writes.push_back({offset, parts.front().size()});
    now_ += per_request_ + std::chrono::nanoseconds(parts.front().size());
    return absl::OkStatus();
  }

  absl::StatusOr<std::vector<ProbePoint>> Probe(absl::Span<const Extent> extents) {
    return ProbeWrites(*this, extents, {.now = [this] { return now_; }});
  }

  std::chrono::nanoseconds per_flush{0};
  std::vector<Extent> writes;

 private:
  const std::chrono::nanoseconds per_request_;
  Clock::time_point now_;
};

TEST(ProbeTest, RecommendsLargerBundlesAsRequestsCostMore) {
  for (const auto& [microseconds, bytes] :
       {std::pair{1, 128 * kKiB}, {100, kMiB}, {300, 2 * kMiB}, {50'000, 8 * kMiB}}) {
    ModelDevice device{std::chrono::microseconds(microseconds)};
    ASSERT_OK_AND_ASSIGN(const std::vector<ProbePoint> curve, device.Probe({{0, kProbeBytes}}));
    ASSERT_EQ(curve.size(), 12);
    EXPECT_NEAR(curve[0].bytes_per_second, 4096e9 / (4096 + microseconds * 1000), 1);
    EXPECT_EQ(RecommendBundleBytes(curve), bytes) << microseconds;
  }
}

TEST(ProbeTest, WhatEveryFlushCostsDoesNotFavourLargeWrites) {
  ModelDevice device{std::chrono::microseconds(100)};
  device.per_flush = std::chrono::milliseconds(20);
  ASSERT_OK_AND_ASSIGN(const std::vector<ProbePoint> curve, device.Probe({{0, kProbeBytes}}));
  EXPECT_EQ(RecommendBundleBytes(curve), kMiB);
}

TEST(ProbeTest, WearsEvenTheFastestDeviceLittle) {
  ModelDevice device{std::chrono::nanoseconds(0)};
  ASSERT_OK(device.Probe({{0, kGiB}}));
  uint64_t bytes = kProbeFileBytes;  // Making the file may have written it.
  for (const Extent& write : device.writes) bytes += write.bytes;
  EXPECT_LE(bytes, 64 * kMiB);
}

TEST(ProbeTest, WritesOnlyWithinWhatItIsLent) {
  const Extent lent[] = {{kMiB, 768 * kKiB}, {10 * kMiB, 64 * kKiB}};
  ModelDevice device{std::chrono::milliseconds(1)};
  ASSERT_OK_AND_ASSIGN(const std::vector<ProbePoint> curve, device.Probe(lent));
  EXPECT_EQ(curve.back().write_bytes, 512 * kKiB);
  for (const Extent& write : device.writes) {
    ASSERT_TRUE(std::ranges::any_of(lent, [&](const Extent& extent) {
      return write.offset >= extent.offset &&
             write.offset + write.bytes <= extent.offset + extent.bytes;
    })) << write.offset;
  }
  EXPECT_ERRNO(device.Probe({}), ENOSPC);
}

}  // namespace
}  // namespace alphafs
