//! Protobuf for tonic, with each message's repeated fields counted before it is decoded.

use std::marker::PhantomData;

use bytes::Buf;
use scrim_proto::wire::{Bounded, WireError};
use tonic::{
    Status,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
};

use crate::error::Result;

/// Sends `Out`, and receives `In`.
pub(super) struct BoundedCodec<Out, In>(PhantomData<fn(Out) -> In>);

impl<Out, In> Default for BoundedCodec<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: prost::Message + 'static, In: Bounded + 'static> Codec for BoundedCodec<Out, In> {
    type Encode = Out;
    type Decode = In;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Out: prost::Message, In> Encoder for BoundedCodec<Out, In> {
    type Item = Out;
    type Error = Status;

    fn encode(&mut self, message: Out, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.reserve(message.encoded_len());
        message.encode(buffer).map_err(|error| Status::internal(error.to_string()))
    }
}

impl<Out, In: Bounded> Decoder for BoundedCodec<Out, In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        In::decode_bounded(buffer.copy_to_bytes(buffer.remaining()))
            .map(Some)
            .map_err(|error: WireError| Status::invalid_argument(error.to_string()))
    }
}
