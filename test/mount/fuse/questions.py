# usage: questions.py MOUNT    Asks a mount all that a program might, and prints the answers as one JSON object.
import ctypes, errno, fcntl, hashlib, json, mmap, os, struct, subprocess, sys

answers = {}
libc = ctypes.CDLL(None, use_errno=True)


def ask(question, path, call):
    try:
        answer = call()
    except OSError as error:
        answer = errno.errorcode[error.errno]
    except ValueError as error:
        answer = str(error)
    answers[f"{question}: {path}"] = repr(answer)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "")
    return result


def opened(path, work, flags=os.O_RDONLY):
    fd = os.open(path, flags | os.O_NONBLOCK)
    try:
        return work(fd)
    finally:
        os.close(fd)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def ask_stat(path):
    for field in "mode nlink uid gid rdev size blksize blocks atime_ns mtime_ns ctime_ns".split():
        ask(f"st_{field}", path, lambda: getattr(os.lstat(path), f"st_{field}"))
    ask("readlink", path, lambda: os.readlink(path))
    ask("follow", path, lambda: os.stat(path).st_mode)
    for mode in "FRWX":
        ask(f"access {mode}", path, lambda: checked(libc.access(os.fsencode(path), getattr(os, f"{mode}_OK"))))


def ask_xattrs(path):
    ask("listxattr", path, lambda: sorted(os.listxattr(path, follow_symlinks=False)))
    for name in ["user.note", "user.none", "user.", "trusted.note", "security.note", "security.capability",
                 "system.posix_acl_access", "system.posix_acl_default", "system.other", "other.note", "bare",
                 "trusted.overlay.redirect", "trusted.overlay.metacopy", "trusted.overlay.opaque",
                 "trusted.overlay.whiteout", "user." + "n" * 251]:
        ask(f"getxattr {name[:30]}", path, lambda: os.getxattr(path, name, follow_symlinks=False))
    room = ctypes.create_string_buffer(1)
    ask("getxattr with no room", path, lambda: checked(libc.lgetxattr(os.fsencode(path), b"user.note", room, 1)))


def ask_writes(path):
    for name, call in {
        "chmod": lambda: os.chmod(path, 0o700),
        "chown": lambda: os.lchown(path, 1, 1),
        "utime": lambda: os.utime(path),
        "truncate": lambda: os.truncate(path, 0),
        "unlink": lambda: os.unlink(path),
        "rmdir": lambda: os.rmdir(path),
        "rename": lambda: os.rename(path, "new"),
        "link": lambda: os.link(path, "new"),
        "mkdir": lambda: os.mkdir(path),
        "symlink": lambda: os.symlink("x", path),
        "mkfifo": lambda: os.mkfifo(path),
        "setxattr": lambda: os.setxattr(path, "user.new", b"x"),
        "removexattr": lambda: os.removexattr(path, "user.note"),
    }.items():
        ask(name, path, call)


def ask_opens(path):
    for names in ["RDONLY", "WRONLY", "RDWR", "TRUNC", "CREAT", "CREAT EXCL", "WRONLY APPEND", "DIRECTORY",
                  "NOFOLLOW", "NOATIME", "PATH", "SYNC", "DIRECT", "RDWR TMPFILE"]:
        flags = sum(getattr(os, f"O_{name}") for name in names.split())
        ask(f"open {names}", path, lambda: opened(path, lambda fd: None, flags))
    ask("execute", path, lambda: subprocess.run([f"./{path}"], capture_output=True).stdout)
    ask("chdir", path, lambda: (os.chdir(path), os.fchdir(top)))


def ask_open_file(path, size):
    def with_second(first, second):
        return lambda fd: (first(fd), opened(path, second))

    for name, work in {
        "read": lambda fd: digest(os.read(fd, size + 1)),
        "read unaligned": lambda fd: digest(os.pread(fd, 700001, size // 3)),
        "read past the end": lambda fd: os.pread(fd, 10, size + 10),
        "blocks once open": lambda fd: os.fstat(fd).st_blocks,
        "mmap shared": lambda fd: digest(mmap.mmap(fd, 0, mmap.MAP_SHARED, mmap.PROT_READ)),
        "mmap private": lambda fd: digest(mmap.mmap(fd, 0, mmap.MAP_PRIVATE)),
        "mmap to write": lambda fd: digest(mmap.mmap(fd, 0, mmap.MAP_SHARED)),
        "sendfile": lambda fd: opened("/dev/null", lambda out: os.sendfile(out, fd, 0, 100), os.O_WRONLY),
        "write": lambda fd: os.write(fd, b"x"),
        "fallocate": lambda fd: os.posix_fallocate(fd, 0, 1),
        "fsync": os.fsync,
        "fadvise": lambda fd: os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED),
        "read again": lambda fd: digest(os.read(fd, size + 1)),
        "flock": with_second(lambda fd: fcntl.flock(fd, fcntl.LOCK_EX),
                             lambda fd: fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)),
        "write lock": lambda fd: fcntl.lockf(fd, fcntl.LOCK_EX),
        "read lock": with_second(lambda fd: fcntl.lockf(fd, fcntl.LOCK_SH), lambda fd: fcntl.fcntl(
            fd, fcntl.F_OFD_GETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))[:2]),
        "ioctl FIONREAD": lambda fd: fcntl.ioctl(fd, 0x541B, bytes(4)),
        "ioctl GETFLAGS": lambda fd: fcntl.ioctl(fd, 0x80086601, bytes(8)),
        "ioctl FIEMAP": lambda fd: len(fcntl.ioctl(fd, 0xC020660B, struct.pack("QQ16x", 0, 1 << 40))),
        "lease": lambda fd: fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_RDLCK),
        "seek end": lambda fd: os.lseek(fd, 0, os.SEEK_END),
    }.items():
        ask(name, path, lambda: opened(path, work))
    for whence in ["DATA", "HOLE"]:
        for offset in [-1, 0, 5000, size // 2, size - 1, size]:
            seek = lambda fd: os.lseek(fd, offset, getattr(os, f"SEEK_{whence}"))
            ask(f"seek {whence} from {offset}", path, lambda: opened(path, seek))


def ask_directory(path):
    entries = lambda: list(os.scandir(path))
    ask("readdir", path, lambda: [(one.name, one.is_symlink(), one.is_dir(follow_symlinks=False)) for one in entries()])
    ask("d_ino is st_ino", path, lambda: all(one.inode() == os.lstat(one.path).st_ino for one in entries()))
    ask("read", path, lambda: opened(path, lambda fd: os.read(fd, 1)))
    for whence in ["SET", "END", "DATA", "HOLE"]:
        ask(f"seek directory {whence}", path, lambda: opened(path, lambda fd: os.lseek(fd, 0, getattr(os, f"SEEK_{whence}"))))
    ask("fsync directory", path, lambda: opened(path, os.fsync))
    ask("flock", path, lambda: opened(path, lambda fd: fcntl.flock(fd, fcntl.LOCK_EX)))
    for length in [255, 256, 1024, 1025, 4000]:
        ask(f"name of {length} bytes", path, lambda: os.lstat(f"{path}/{'x' * length}"))


os.chdir(sys.argv[1])
top = os.open(".", os.O_PATH)
paths = ["."] + sorted(os.listdir(".")) + ["closed/inside", "absent", "small/below"]
# First, because a file's blocks are a guess until it is opened.
for path in paths:
    ask_stat(path)
for path in paths:
    ask_xattrs(path)
    ask_writes(path)
    ask_opens(path)
    if os.path.isdir(path):
        ask_directory(path)
    elif os.path.isfile(path):
        ask_open_file(path, os.stat(path).st_size)
ask("birth time", "small", lambda: subprocess.run(["stat", "-c", "%W", "small"], capture_output=True).stdout)
ask("same inode", "hardlink", lambda: os.path.samefile("small", "hardlink"))
ask("one device", ".", lambda: len({os.lstat(path).st_dev for path in os.listdir(".")}))
ask("pass data", "fifo", lambda: opened("fifo", lambda fd: (os.write(fd, b"x"), os.read(fd, 1)), os.O_RDWR))
for field in "bsize frsize blocks bfree bavail files ffree flag namemax".split():
    ask(f"statvfs {field}", ".", lambda: getattr(os.statvfs("."), f"f_{field}"))
json.dump(answers, sys.stdout)
