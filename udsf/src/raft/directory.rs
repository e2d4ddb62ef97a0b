//! A member's data directory: whose it is, and who has it open.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io,
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use super::{RaftConfig, log, types::NodeId};
use crate::{
    codec::take,
    frames::{Draft, Reader, at, header, sync_parent},
    host,
};

/// The file that is written last when a directory is made.
const IDENTITY: &str = "member";

pub struct Directory {
    pub id: NodeId,
    /// Held for as long as the log may be written.
    pub lock: File,
}

pub fn exists(dir: &Path) -> bool {
    dir.join(IDENTITY).exists()
}

/// Makes the directory if there is none.
pub fn open(config: &RaftConfig) -> io::Result<Directory> {
    let dir = &config.dir;
    let lock = lock(dir).map_err(at(dir))?;
    for entry in fs::read_dir(dir).map_err(at(dir))? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == Draft::EXTENSION) {
            fs::remove_file(&path).map_err(at(&path))?;
        }
    }
    let path = dir.join(IDENTITY);
    let id = match read_identity(&path, config) {
        Err(error) if error.kind() == io::ErrorKind::NotFound && log::is_unused(dir)? => {
            log::create(dir, None, None)?;
            write_identity(config, host::random())?
        }
        identity => identity.map_err(at(&path))?,
    };
    Ok(Directory { id, lock })
}

fn lock(dir: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
    sync_parent(dir)?;
    let lock = File::open(dir)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another process has this data directory open")),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn read_identity(path: &Path, config: &RaftConfig) -> io::Result<NodeId> {
    let (cluster, name, id): (String, String, NodeId) = take(&mut Reader::open(path, IDENTITY)?.frame()?)?;
    if (&cluster, &name) != (&config.cluster, &config.name) {
        return Err(io::Error::other(format!(
            "this data is that of `{name}` in cluster `{cluster}`, not of `{}` in `{}`",
            config.name, config.cluster
        )));
    }
    Ok(id)
}

pub fn write_identity(config: &RaftConfig, id: NodeId) -> io::Result<NodeId> {
    let path = config.dir.join(IDENTITY);
    let mut draft = Draft::create(&path)?;
    draft.write(&header(IDENTITY))?;
    draft.frame(&(&config.cluster, &config.name, id))?;
    draft.commit(&path).map(|()| id)
}
