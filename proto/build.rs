//! Generates the protobuf messages, with no system `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=protos");
    let files = protox::compile(["p2p.proto", "notices.proto", "bitswap.proto", "dagpb.proto"], ["protos"])?;
    prost_build::Config::new().bytes(["."]).include_file("generated.rs").compile_fds(files)?;
    Ok(())
}
