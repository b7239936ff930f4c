//! Giving new files on an SFTP server the owner, group and mode of the repository's others.
//!
//! Each look and each change costs a round trip, so a private repository that is the user's own is left alone.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use futures_util::future::join;
use openssh_sftp_client::file::File;
use openssh_sftp_client::metadata::{MetaData, MetaDataBuilder, Permissions};
use openssh_sftp_client::{Error, Sftp};
use tokio::sync::OnceCell;

use crate::store::sharing::{GROUP_BITS, MODEL_DIR, MODEL_FILE, Ownership, PRIVATE_DIR_MODE, Sharing};

const ROOT_UID: u32 = 0;

pub struct Likeness {
    root: PathBuf,
    /// `None` inside if new files are left as the server makes them.
    sharing: OnceCell<Option<Sharing>>,
    /// Whether the repository is private, and that of the user who has logged in. The first file that is written tells,
    /// since it is a new one. A later one may be written again, and would then show the owner that it was given.
    needs_no_change: OnceLock<bool>,
}

impl Likeness {
    pub fn new(root: PathBuf) -> Likeness {
        Likeness { root, sharing: OnceCell::new(), needs_no_change: OnceLock::new() }
    }

    /// `file` is open at `path`. It is open only for writing, and then cannot be asked for its own metadata.
    pub async fn give_to_file(&self, sftp: &Sftp, path: &Path, file: &mut File) -> Result<(), Error> {
        let Some(sharing) = self.sharing(sftp).await? else { return Ok(()) };
        let Some(now) = self.to_change(sharing, unless_refused(sftp.fs().metadata(path).await)?) else { return Ok(()) };
        give(now, sharing.files, async |change| file.set_metadata(change).await).await
    }

    pub async fn give_to_dir(&self, sftp: &Sftp, path: &Path) -> Result<(), Error> {
        let Some(sharing) = self.sharing(sftp).await? else { return Ok(()) };
        let Some(now) = self.to_change(sharing, unless_refused(sftp.fs().metadata(path).await)?) else { return Ok(()) };
        give(now, sharing.dirs, async |change| sftp.fs().set_metadata(path, change).await).await
    }

    /// The ownership of a new file, unless it and all later ones are right as they are.
    fn to_change(&self, sharing: Sharing, new: Option<MetaData>) -> Option<Ownership> {
        let now = ownership_of(new?)?;
        let is_own_and_private = sharing.dirs.mode == PRIVATE_DIR_MODE && now.uid == sharing.dirs.uid;
        if *self.needs_no_change.get_or_init(|| is_own_and_private) { None } else { Some(now) }
    }

    async fn sharing(&self, sftp: &Sftp) -> Result<Option<Sharing>, Error> {
        if self.needs_no_change.get() == Some(&true) {
            return Ok(None);
        }
        let ownership = async |name: &str| -> Result<Option<Ownership>, Error> {
            Ok(unless_refused(sftp.fs().metadata(self.root.join(name)).await)?.and_then(ownership_of))
        };
        let look = async || {
            let (dir, file) = join(ownership(MODEL_DIR), ownership(MODEL_FILE)).await;
            match dir? {
                Some(dir) => Ok(Some(Sharing::like(dir, file?.map(|file| file.mode)))),
                None => Ok(ownership("").await?.and_then(Sharing::of_new_repository)),
            }
        };
        self.sharing.get_or_try_init(look).await.copied()
    }
}

fn ownership_of(metadata: MetaData) -> Option<Ownership> {
    let mode = metadata.permissions()?.as_raw().bits() & 0o7777;
    Some(Ownership { uid: metadata.uid()?, gid: metadata.gid()?, mode })
}

async fn give(
    now: Ownership,
    wanted: Ownership,
    mut change: impl AsyncFnMut(MetaData) -> Result<(), Error>,
) -> Result<(), Error> {
    let uid = if now.uid == ROOT_UID { wanted.uid } else { now.uid };
    let mut mode = wanted.mode;
    if (now.uid, now.gid) != (uid, wanted.gid) {
        let changed = unless_refused(change(MetaDataBuilder::new().id((uid, wanted.gid)).create()).await)?;
        if changed.is_none() && now.gid != wanted.gid {
            // They would go to a group that they were not meant for.
            mode &= !GROUP_BITS;
        }
    }
    if now.mode != mode {
        unless_refused(change(MetaDataBuilder::new().permissions(Permissions::from(mode as u16)).create()).await)?;
    }
    Ok(())
}

/// Many servers have no owners or modes, so a refusal is no error. A broken connection is.
fn unless_refused<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(Error::SftpError(..)) => Ok(None),
        result => result.map(Some),
    }
}
