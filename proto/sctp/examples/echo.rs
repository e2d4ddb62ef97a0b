//! An echo server and a load client, to measure a back end or to try it against another SCTP stack.

use std::{
    env,
    error::Error,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Instant,
};

use amfset_sctp::{Association, Settings, Transport};
use bytes::Bytes;

const USAGE: &str = "usage: echo BACKEND ADDRESS:PORT [MESSAGES BYTES IN_FLIGHT]   (serves without the last three)";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [backend, address, load @ ..] = arguments.as_slice() else { return Err(USAGE.into()) };
    let (transport, address) = (Transport::new(backend.parse()?, Settings::default())?, address.parse::<SocketAddr>()?);
    match load {
        [] => {
            let mut listener = transport.listen(address).await?;
            loop {
                tokio::spawn(echo(listener.accept().await?));
            }
        }
        [messages, bytes, in_flight] => {
            let any: IpAddr =
                if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
            measure(transport.connect(any, address).await?, messages.parse()?, bytes.parse()?, in_flight.parse()?).await
        }
        _ => Err(USAGE.into()),
    }
}

async fn echo(mut association: Association) {
    let reason = loop {
        match association.receiver.recv().await {
            // If the association has closed, the next `recv` says why.
            Ok(message) => _ = association.sender.send(message.stream, message.payload).await,
            Err(reason) => break reason,
        }
    };
    println!("{}: {reason}", association.peer);
}

async fn measure(
    mut association: Association,
    messages: u32,
    bytes: usize,
    in_flight: u32,
) -> Result<(), Box<dyn Error>> {
    let (payload, start) = ((0..bytes).map(|at| at as u8).collect::<Bytes>(), Instant::now());
    let mut sent = 0;
    for echoed in 0..messages {
        while sent < messages && sent - echoed < in_flight.max(1) {
            association.sender.send(sent as u16 % association.outbound_streams, payload.clone()).await?;
            sent += 1;
        }
        if association.receiver.recv().await?.payload != payload {
            return Err("an echo differs from its message".into());
        }
    }
    println!("{:.0} round trips a second", f64::from(messages) / start.elapsed().as_secs_f64());
    association.sender.close();
    echo(association).await;
    Ok(())
}
