//! Decodes gzip and zstd: any number of streams, and the zeros with which tar fills its last record after each.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

#[derive(Clone, Copy)]
pub enum Codec {
    Gzip,
    Zstd,
}

enum Stream<R: BufRead> {
    Gzip(Box<GzDecoder<R>>),
    Zstd(zstd::Decoder<'static, R>),
}

pub struct Streams<R: BufRead> {
    /// `None` after the last.
    current: Option<Stream<R>>,
}

impl<R: BufRead> Streams<R> {
    pub fn new(codec: Codec, input: R) -> io::Result<Streams<R>> {
        let stream = match codec {
            Codec::Gzip => Stream::Gzip(Box::new(GzDecoder::new(input))),
            Codec::Zstd => Stream::Zstd(zstd::Decoder::with_buffer(input)?.single_frame()),
        };
        Ok(Streams { current: Some(stream) })
    }

    /// Anything but zeros must be another stream, so that no appended archive is passed over.
    fn start_next(&mut self) -> io::Result<()> {
        let (codec, mut input) = match self.current.take() {
            Some(Stream::Gzip(decoder)) => (Codec::Gzip, decoder.into_inner()),
            Some(Stream::Zstd(decoder)) => (Codec::Zstd, decoder.finish()),
            None => return Ok(()),
        };
        loop {
            let bytes = input.fill_buf()?;
            if bytes.is_empty() {
                return Ok(());
            }
            let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
            if zeros == 0 {
                *self = Streams::new(codec, input)?;
                return Ok(());
            }
            input.consume(zeros);
        }
    }
}

impl<R: BufRead> Read for Streams<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = match &mut self.current {
                Some(Stream::Gzip(decoder)) => decoder.read(buffer)?,
                Some(Stream::Zstd(decoder)) => decoder.read(buffer)?,
                None => return Ok(0),
            };
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            self.start_next()?;
        }
    }
}
