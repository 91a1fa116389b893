#include "ftl/volume/volume.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <algorithm>

#include "absl/strings/str_join.h"
#include "ftl/volume/create.h"
#include "ftl/volume/paths.h"
#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

constexpr uint64_t kSize = 32 * kMiB;

void WriteFile(const std::string& path, absl::string_view text) {
  const UniqueFd fd(creat(path.c_str(), 0644));
  ASSERT_EQ(write(fd.get(), text.data(), text.size()), text.size());
}

std::string Listing(const std::string& path) {
  std::vector<std::string> names = ListDirectory(path).value();
  std::ranges::sort(names);
  return absl::StrJoin(names, " ");
}

mode_t Permissions(const std::string& path) {
  struct stat info = {};
  EXPECT_EQ(stat(path.c_str(), &info), 0);
  return info.st_mode & ALLPERMS;
}

// Writes a superblock whose label is `mark`.
Formatter FormatWith(char mark) {
  return [mark](const Storage& storage, const FormatOptions& options) -> absl::Status {
    Superblock superblock{.label = std::string(1, mark)};
    ASSIGN_OR_RETURN(
        superblock.geometry,
        Geometry::Choose(storage.device->size(), options.page_size, options.segment_size));
    RETURN_IF_ERROR(WriteSuperblock(*storage.device, superblock));
    return ReadSuperblock(*storage.device).status();
  };
}

std::string MarkOf(const std::string& path) { return Volume::Peek(path).value().label; }

class VolumeTest : public testing::Test {
 protected:
  absl::Status Create(CreateOptions options = {}, char mark = 'a') {
    if (!options.size) options.size = kSize;
    return CreateVolume(path_, options, FormatWith(mark));
  }

  std::string Mark() const { return MarkOf(path_); }

  // Ends a process at the last moment of writing the volume.
  void CreateAndDie(const CreateOptions& options) {
    const auto die = [](const Storage& storage, const FormatOptions& format) -> absl::Status {
      _exit(!FormatWith('k')(storage, format).ok());
    };
    EXPECT_EXIT(CreateVolume(path_, options, die).IgnoreError(), testing::ExitedWithCode(0), "");
  }

  test::TempDir directory_;
  const std::string path_ = directory_ / "volume";
  const std::string data_ = path_ + "/data";
  const std::string map_ = path_ + "/map";
  const std::string outside_ = directory_ / "outside";
};

TEST_F(VolumeTest, ANewDirectoryIsPrivateAndHasOnlyItsData) {
  ASSERT_EQ(mkdir(path_.c_str(), 0755), 0);
  ASSERT_OK(Create());
  EXPECT_EQ(Listing(path_), "data");
  EXPECT_EQ(Permissions(path_), 0700);
  EXPECT_EQ(Permissions(data_), 0600);
  ASSERT_OK_AND_ASSIGN(const Volume volume, Volume::Open(path_ + "/.", OpenMode::kReadOnly));
  EXPECT_EQ(volume.path(), RealPath(path_).value());
  EXPECT_FALSE(volume.is_bare());
  EXPECT_EQ(volume.storage().device->size(), kSize);
}

TEST_F(VolumeTest, AnImageIsItsOwnData) {
  ASSERT_OK(Create({.image = true}));
  EXPECT_EQ(Permissions(path_), 0600);
  ASSERT_OK_AND_ASSIGN(const Volume volume, Volume::Open(path_, OpenMode::kReadOnly));
  EXPECT_TRUE(volume.is_bare());
  EXPECT_EQ(volume.data_path(), RealPath(path_).value());
  EXPECT_EQ(volume.map_path(), "");
  EXPECT_TRUE(Volume::Exists(path_));
}

TEST_F(VolumeTest, AFailureLeavesNothingBehind) {
  const auto fail_late = [](const Storage& storage, const FormatOptions& options) {
    EXPECT_OK(FormatWith('a')(storage, options));
    return Error(EIO);
  };
  for (const std::string& data : {std::string(), outside_}) {
    EXPECT_ERRNO(Create({.size = kMiB, .data = data}), EINVAL);
    EXPECT_ERRNO(Create({.size = 15 * kTiB, .data = data}), ENOSPC);
    EXPECT_ERRNO(CreateVolume(path_, {.size = kSize, .data = data}, fail_late), EIO);
    EXPECT_EQ(Listing(directory_.path()), "");
  }
  EXPECT_ERRNO(CreateVolume(path_, {.size = kSize, .image = true}, fail_late), EIO);
  EXPECT_EQ(Listing(directory_.path()), "");
}

TEST_F(VolumeTest, OnlyAForcedFormatThatCanSucceedReplacesAVolume) {
  ASSERT_OK(Create());
  EXPECT_ERRNO(Create({}, 'b'), EEXIST);
  EXPECT_ERRNO(Create({.size = kMiB, .force = true}, 'b'), EINVAL);
  EXPECT_ERRNO(Create({.size = 15 * kTiB, .force = true}, 'b'), ENOSPC);
  EXPECT_ERRNO(Create({.data = outside_ + "/missing", .force = true}, 'b'), ENOENT);
  EXPECT_EQ(Mark(), "a");
  EXPECT_EQ(Listing(path_), "data");
  ASSERT_OK(Create({.force = true}, 'b'));
  EXPECT_EQ(Mark(), "b");
}

TEST_F(VolumeTest, ForceLeavesOtherFilesAndTheirDirectoryAlone) {
  ASSERT_EQ(mkdir(path_.c_str(), 0700), 0);
  ASSERT_EQ(chmod(path_.c_str(), 0755), 0);
  WriteFile(path_ + "/letter", "text");
  EXPECT_ERRNO(Create(), ENOTEMPTY);
  ASSERT_OK(Create({.force = true}));
  EXPECT_EQ(Listing(path_), "data letter");
  EXPECT_EQ(Permissions(path_), 0755);

  ASSERT_EQ(mkdir(map_.c_str(), 0700), 0);
  WriteFile(map_ + "/CURRENT", "");
  WriteFile(map_ + "/europe.png", "picture");
  EXPECT_ERRNO(Create({.force = true}, 'b'), ENOTEMPTY);
  EXPECT_EQ(Listing(map_), "CURRENT europe.png");
  EXPECT_EQ(Mark(), "a");
}

TEST_F(VolumeTest, ForceOverwritesLinkedDataOnlyIfItIsNamedAgain) {
  ASSERT_OK(Create({.data = outside_}));
  ASSERT_OK(Create({.data = outside_, .force = true}, 'b'));
  EXPECT_EQ(LinkTarget(data_), outside_);
  ASSERT_OK(Create({.force = true}, 'c'));
  EXPECT_EQ(Mark(), "c");
  EXPECT_EQ(LinkTarget(data_), "");
  EXPECT_EQ(MarkOf(outside_), "b");
}

TEST_F(VolumeTest, DataMayNameTheVolumesOwnFile) {
  ASSERT_OK(Create({.data = data_}));
  ASSERT_OK(Create({.data = data_, .force = true}, 'b'));
  EXPECT_EQ(Mark(), "b");
}

TEST_F(VolumeTest, DataThatHoldsAnythingNeedsForce) {
  WriteFile(outside_, "text");
  EXPECT_ERRNO(Create({.data = outside_}), EEXIST);
  EXPECT_EQ(ReadWholeFile(outside_).value(), "text");
  ASSERT_EQ(truncate(outside_.c_str(), 0), 0);
  ASSERT_EQ(truncate(outside_.c_str(), kMiB), 0);
  EXPECT_OK(Create({.data = outside_}));
}

TEST_F(VolumeTest, AFormatThatWasKilledIsNoVolumeAndCanBeRepeated) {
  CreateAndDie({.size = kSize});
  EXPECT_FALSE(Volume::Exists(path_));
  EXPECT_ERRNO(Volume::Open(path_, OpenMode::kReadOnly), EMEDIUMTYPE);
  ASSERT_OK(Create({}, 'b'));
  EXPECT_EQ(Listing(path_), "data");
}

TEST_F(VolumeTest, AForcedFormatThatWasKilledLeavesNeitherTheOldVolumeNorTheNew) {
  ASSERT_OK(Create({.image = true}));
  CreateAndDie({.force = true});
  EXPECT_FALSE(Volume::Exists(path_));
  EXPECT_ERRNO(Volume::Open(path_, OpenMode::kReadOnly), EMEDIUMTYPE);
}

TEST_F(VolumeTest, ThereIsOneOpenerAndOthersLearnWhoItIs) {
  ASSERT_OK(Create());
  const std::string twin = directory_ / "twin";
  ASSERT_EQ(mkdir(twin.c_str(), 0700), 0);
  ASSERT_EQ(symlink(data_.c_str(), (twin + "/data").c_str()), 0);
  ASSERT_OK_AND_ASSIGN(Volume volume, Volume::Open(path_, OpenMode::kReadOnly));
  volume.Announce(Activity::kServing, UINT32_MAX);

  const auto refuse = [](const Holder& holder) {
    EXPECT_EQ(holder.pid, getpid());
    EXPECT_EQ(holder.activity, Activity::kServing);
    EXPECT_EQ(holder.mount_tag, UINT32_MAX);
    return Error(EBUSY);
  };
  EXPECT_ERRNO(Volume::Open(path_, OpenMode::kReadOnly, refuse), EBUSY);
  EXPECT_ERRNO(Volume::Open(twin, OpenMode::kReadWrite, refuse), EBUSY);
  EXPECT_ERRNO(Volume::Open(data_, OpenMode::kReadWrite, refuse), EBUSY);
  EXPECT_ERRNO(Create({.force = true}, 'b'), EBUSY);
  EXPECT_ERRNO(CreateVolume(outside_, {.data = data_, .force = true}, FormatWith('b')), EBUSY);
  EXPECT_EQ(Mark(), "a");
}

TEST_F(VolumeTest, AnOpenerWaitsForAHolderThatIsClosing) {
  ASSERT_OK(Create());
  ASSERT_OK_AND_ASSIGN(std::optional<Volume> first, Volume::Open(path_, OpenMode::kReadWrite));
  first->Announce(Activity::kServing, 1);
  first->Announce(Activity::kClosing);
  int times_asked = 0;
  EXPECT_OK(Volume::Open(path_, OpenMode::kReadWrite, [&](const Holder& holder) {
    EXPECT_EQ(holder.activity, Activity::kClosing);
    if (++times_asked == 5) first.reset();
    return absl::OkStatus();
  }));
  EXPECT_EQ(times_asked, 5);
}

TEST_F(VolumeTest, MissingDataIsNamed) {
  ASSERT_OK(Create({.data = outside_}));
  ASSERT_EQ(unlink(outside_.c_str()), 0);
  const absl::Status status = Volume::Open(path_, OpenMode::kReadOnly).status();
  EXPECT_NE(status.message().find(Quote(outside_)), std::string::npos) << status;
}

}  // namespace
}  // namespace alphafs
