//! One connection, through the user's own `ssh`.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use openssh_sftp_client::{Sftp, SftpOptions};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::process::{ChildStdin, ChildStdout};

use crate::store::error::StoreResult;
use crate::store::remote::Progress;
use crate::store::remote::openssh::{self, Ssh};

pub struct Session {
    pub sftp: Sftp,
    /// The server answers each small piece of a transfer, so whatever it sends is a sign of progress.
    pub progress: Progress,
    _ssh: Ssh,
}

impl Session {
    pub async fn open(command_line: &[String]) -> StoreResult<Session> {
        let (mut ssh, input, output) = Ssh::start(command_line)?;
        let input = ChildStdin::from_std(input).map_err(anyhow::Error::from)?;
        let output = ChildStdout::from_std(output).map_err(anyhow::Error::from)?;
        let progress = Progress::default();
        match Sftp::new(input, Noted { output, progress: progress.clone() }, SftpOptions::new()).await {
            Ok(sftp) => {
                ssh.spare_descendants();
                Ok(Session { sftp, progress, _ssh: ssh })
            }
            Err(error) => {
                let said = ssh.complaints();
                if !said.is_empty() {
                    return Err(openssh::failure(&said));
                }
                // sshd drops what a subsystem, or the command that is forced in its place, complains of.
                Err(openssh::failure(&format!(
                    "the server did not speak SFTP ({error}). For a key that is held to `cdcbak store-server`, use ssh://"
                )))
            }
        }
    }
}

/// Notes progress whenever it has been read from.
struct Noted {
    output: ChildStdout,
    progress: Progress,
}

impl AsyncRead for Noted {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let polled = Pin::new(&mut self.output).poll_read(context, buffer);
        if polled.is_ready() {
            self.progress.note();
        }
        polled
    }
}
